"""The spheres and capsules that enclose each link."""
