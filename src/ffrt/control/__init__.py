"""The scan: one compiled function that advances every loop by a period. docs/control.md has its law."""
