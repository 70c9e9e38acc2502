"""Numba kernels, grouped by family: arrays in, arrays out, no policy."""
