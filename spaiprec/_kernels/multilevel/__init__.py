"""The set-up and the cycle of the multilevel preconditioner."""
