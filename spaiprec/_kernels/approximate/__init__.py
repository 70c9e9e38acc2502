"""The rows of a SPAI and of an FSAI."""
