"""The `ffrt` command: parse, call, print."""
