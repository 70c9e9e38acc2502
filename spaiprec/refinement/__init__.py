"""Iterative refinement: the loop, its stopping rules, verification, diagnosis and the result."""
