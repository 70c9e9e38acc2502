"""Slow, plain versions of the kernels, and exact solutions, to test against."""
