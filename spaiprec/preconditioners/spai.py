"""Pickles of the first release name this module."""

from spaiprec.preconditioners.approximate.spai import SPAIPreconditioner

__all__ = ["SPAIPreconditioner"]
