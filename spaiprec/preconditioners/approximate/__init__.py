"""Sparse approximate inverses: SPAI and FSAI."""
