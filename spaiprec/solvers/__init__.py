"""Solvers of Ad = r, and the protocol through which refinement calls them."""
