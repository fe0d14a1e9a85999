"""Robots described by a URDF. Only `dynamics` imports Pinocchio, which is an optional extra."""
