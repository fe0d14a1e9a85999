"""Limits on distances: bounded between the flow points, and steered by the nearest few."""
