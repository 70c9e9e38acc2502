"""Pickles of the first release name this module."""

from spaiprec.preconditioners.approximate.fsai import FSAIPreconditioner

__all__ = ["FSAIPreconditioner"]
