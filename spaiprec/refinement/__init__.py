"""Iterative refinement: the loop, its stopping rules, its result and the automatic strategy."""
