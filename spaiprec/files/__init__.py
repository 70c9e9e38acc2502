"""Reading matrices and vectors as other programs save them, and writing solutions."""

from .reading import included_vector, read_matrix, read_vector
from .writing import write_vector

__all__ = ["included_vector", "read_matrix", "read_vector", "write_vector"]
