"""Limits with a feature that could fit between two samples: telling them, and bounding them."""
