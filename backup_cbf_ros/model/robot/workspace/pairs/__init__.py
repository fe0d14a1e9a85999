"""Which shapes are tested against which things, and why the others are not."""
