"""The `simulator` and `command_source` nodes."""
