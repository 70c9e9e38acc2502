"""From a kernel to object code that stands alone: it needs nothing of Numba's to run."""

from __future__ import annotations

from functools import cache, lru_cache
from typing import Any

import llvmlite.binding as llvm
from numba.core.compiler_lock import global_compiler_lock

from spaiprec._runtime.codegen.checks import with_bounds_checks
from spaiprec._runtime.codegen.entry import c_function, kernel_entry
from spaiprec._runtime.codegen.frontend import numba_type, translate
from spaiprec._runtime.codegen.width import settle
from spaiprec._runtime.declarations import Part
from spaiprec._runtime.loader import ENTRY, NEEDS_LLVM
from spaiprec._runtime.processor import AVX2, AVX512, IS_X86, Target
from spaiprec._runtime.signatures import Signature

# Held while anything is compiled. A fork waits for it.
lock = global_compiler_lock


def compile_part(
    part: Part,
    signature: Signature,
    target: Target,
    *,
    is_wide: bool,
    is_c_function: bool,
    checks_bounds: bool,
) -> bytes:
    # Lanes are explicit vectors, so the same optimised code fills the registers of either target.
    optimised_for = AVX2 if target is AVX512 and not is_wide else target
    module = _optimised_module(part, signature, optimised_for, is_c_function, checks_bounds)
    return _machine(target).emit_object(module.clone())


@lru_cache(maxsize=1)
def _optimised_module(
    part: Part, signature: Signature, target: Target, is_c_function: bool, checks_bounds: bool
) -> Any:
    compiled, module = translate(part, tuple(map(numba_type, signature)))
    entry = c_function(compiled) if is_c_function else kernel_entry(compiled, checks_bounds)
    settle(entry, is_wide=target is AVX512)
    module.link_in(llvm.parse_assembly(str(entry)))
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != ENTRY and not value.name.startswith("llvm."):
            value.linkage = "internal"

    _optimise(module, _machine(target), reshapes_loops=not checks_bounds)
    if any(value.name.startswith("numba.dynamic.globals") for value in module.global_variables):
        raise TypeError(f"{part} holds an address, so it cannot be saved.")
    return llvm.parse_assembly(with_bounds_checks(str(module))) if checks_bounds else module


@cache
def _machine(target: Target) -> Any:
    if NEEDS_LLVM:  # as Numba has it for the same loader
        layout = {
            "reloc": "static" if IS_X86 else "default",
            "codemodel": "jitdefault",
            "jit": True,
        }
    else:
        layout = {"reloc": "pic", "codemodel": "small"}
    system = llvm.Target.from_triple(llvm.get_process_triple())
    return system.create_target_machine(cpu=target.cpu, features=target.features, opt=3, **layout)


def _optimise(module: Any, machine: Any, reshapes_loops: bool) -> None:
    options = llvm.create_pipeline_tuning_options(speed_level=3)
    options.loop_vectorization = options.loop_unrolling = reshapes_loops
    options.slp_vectorization = False
    builder = llvm.create_pass_builder(machine, options)
    builder.getModulePassManager().run(module, builder)
