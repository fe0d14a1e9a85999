"""The `safety_filter` node."""
