"""Pickles of the first release name this module."""

from spaiprec._kernels.lu.solve import Factors, Triangle

__all__ = ["Factors", "Triangle"]
