"""Lets an intrinsic emit code for two widths of vectors, of which each target keeps one."""

from __future__ import annotations

from typing import Any

from llvmlite import ir

_NAME, _BYTE = "spaiprec_is_wide", ir.IntType(8)


def is_wide(builder: Any) -> Any:
    """A condition that is true in a `wide` kernel with AVX-512. LLVM drops the other branch."""
    flag = builder.module.globals.get(_NAME)
    if flag is None:
        flag = ir.GlobalVariable(builder.module, _BYTE, _NAME)
        flag.initializer, flag.linkage = _BYTE(0), "weak"
    return builder.icmp_unsigned("!=", builder.load(flag), _BYTE(0))


def settle(module: Any, is_wide: bool) -> None:
    """Give the condition its value, in a module that is linked with those that ask for it."""
    flag = ir.GlobalVariable(module, _BYTE, _NAME)
    flag.initializer, flag.global_constant = _BYTE(int(is_wide)), True
