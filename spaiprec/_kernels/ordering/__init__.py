"""Graphs, and the orders of elimination that keep their factors sparse."""
