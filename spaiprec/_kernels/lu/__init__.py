"""Ordering, factoring and solving with a sparse LU."""
