"""Where a machine can rest, and its distance from there."""
