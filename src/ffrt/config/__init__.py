"""The TOML file: its schema, reading it, checking it, and writing numbers back into it."""
