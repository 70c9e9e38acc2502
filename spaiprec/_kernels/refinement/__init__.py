"""The passes over A that refinement makes between two solves."""
