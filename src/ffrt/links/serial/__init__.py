"""The serial link. docs/serial-protocol.md is its specification."""
