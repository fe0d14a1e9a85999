"""YAML, expressions, and the messages for their mistakes."""
