"""Matrices and vectors held in a format, and the interface that solvers see of M."""
