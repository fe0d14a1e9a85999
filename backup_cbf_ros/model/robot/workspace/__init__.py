"""The shapes of a robot, and the things that it must keep clear of."""
