"""Incomplete LU and Cholesky factorisations."""
