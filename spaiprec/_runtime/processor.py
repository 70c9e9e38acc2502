"""The kinds of processor that kernels are compiled for, and which of them this one is."""

from __future__ import annotations

import os
import platform
import sys
from functools import cache
from importlib import import_module
from typing import NamedTuple

import numpy as np

MACHINE = platform.machine().lower()
IS_X86 = MACHINE in ("x86_64", "amd64")


class Target(NamedTuple):
    """`cpu` and `features` are in LLVM's words, and `needs` in NumPy's."""

    name: str
    cpu: str
    features: str = ""
    needs: tuple[str, ...] = ()


# NumPy cannot tell whether a processor has these, and no kernel gains from them.
_LEFT_OUT = "-bmi,-bmi2,-lzcnt,-movbe"

GENERIC = Target("generic", "x86-64" if IS_X86 else "generic")
AVX2 = Target("AVX2", "x86-64-v3", _LEFT_OUT, needs=("SSE42", "POPCNT", "AVX2", "FMA3", "F16C"))
AVX512 = Target(
    "AVX-512",
    "x86-64-v4",
    f"{_LEFT_OUT},-prefer-256-bit",
    needs=(*AVX2.needs, "AVX512F", "AVX512CD", "AVX512BW", "AVX512DQ", "AVX512VL"),
)


@cache
def _features() -> set[str]:
    """What both the processor and the operating system support, as NumPy has found it."""
    if not IS_X86 or os.environ.get("NUMBA_CPU_NAME") == "generic":
        return set()
    core = "numpy.core" if np.__version__.startswith("1.") else "numpy._core"
    found = getattr(import_module(f"{core}._multiarray_umath"), "__cpu_features__", {})
    return {name for name, is_there in found.items() if is_there}


def target() -> Target:
    """The best target that this processor can run."""
    offered = AVX512, AVX2, GENERIC
    return next(option for option in offered if _features().issuperset(option.needs))


def family() -> tuple[Target, ...]:
    """The targets that share this one's LLVM IR, the plainest first. A build covers them all."""
    return (GENERIC,) if target() is GENERIC else (AVX2, AVX512)


def converts_half() -> bool:
    """Whether this family has instructions that convert to and from half."""
    return target() is not GENERIC or MACHINE in ("aarch64", "arm64")


def system() -> str:
    """What object code depends on besides its target."""
    return f"{sys.platform} {MACHINE}"
