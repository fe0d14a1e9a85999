"""Changing the text of a model file. `model.rewriting` is the way in."""
