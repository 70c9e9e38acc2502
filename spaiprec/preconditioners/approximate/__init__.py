"""Sparse approximate inverses: SPAI, FSAI and the diagonal SPAI."""
