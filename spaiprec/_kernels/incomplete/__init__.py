"""Incomplete factorisations, and solves with their triangular factors."""
