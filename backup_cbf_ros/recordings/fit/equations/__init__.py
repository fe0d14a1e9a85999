"""Fitting the parameters of a model of equations."""
