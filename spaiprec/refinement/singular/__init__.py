"""Singular matrices: finding a null space, and solving with one around any method."""
