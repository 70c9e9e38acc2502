"""Compiling the kernels when the package is built. Nothing imports this at run time."""
