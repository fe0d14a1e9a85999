"""For a machine that differs from its model: a tube around an exact one, and steering within it."""
