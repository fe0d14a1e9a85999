"""The tick as C: the files in `c/`, and what is written around them for one model."""
