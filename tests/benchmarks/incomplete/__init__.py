"""The incomplete factorisation, beside those of PETSc and beside SPAI."""
