"""Preconditioners, and the scalings that they are built on."""
