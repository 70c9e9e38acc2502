"""Numba kernels: arrays in, arrays out, no policy."""

import numba

if numba.config.DISABLE_JIT:
    raise ImportError("spaiprec's kernels only run compiled. Unset NUMBA_DISABLE_JIT.")
