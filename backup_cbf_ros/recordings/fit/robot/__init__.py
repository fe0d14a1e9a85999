"""Fitting a robot: links, rotors and friction."""
