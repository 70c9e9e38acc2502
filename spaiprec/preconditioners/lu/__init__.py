"""Sparse LU factors in low precision: their orderings, their cost and their solves."""


def __getattr__(name: str) -> type:
    """Pickles of the first release look for the class here."""
    if name != "LUPreconditioner":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from spaiprec.preconditioners.lu.preconditioner import LUPreconditioner

    return LUPreconditioner
