"""Letting go of PETSc's preconditioners while Python still runs.

PETSc destroys the objects that a program leaves behind after the interpreter has gone, and petsc4py
3.18 then crashes on any preconditioner written in Python. So at exit ours become PCNONE.
"""

from __future__ import annotations

import atexit

from petsc4py import PETSc

# These hold no reference count: one would keep P in memory after its solver is destroyed.
_borrowed: dict[int, PETSc.PC] = {}


def watch(pc: PETSc.PC) -> None:
    """Take over the wrapper that petsc4py made for a callback."""
    _borrowed[pc.handle] = pc
    pc.decRef()


def forget(pc: PETSc.PC) -> None:
    wrapper = _borrowed.pop(pc.handle)
    wrapper.incRef()
    wrapper.destroy()


@atexit.register
def _detach_all() -> None:
    while _borrowed and not PETSc.Sys.isFinalized():
        next(iter(_borrowed.values())).setType(PETSc.PC.Type.NONE)
