"""Simulating, checking and drawing a model, without ROS."""
