"""From a kernel's Python to object code. Only these modules import Numba, and only to compile."""
