"""From Python to LLVM IR, by Numba. Nothing is optimised or run here: that is `backend`'s job."""

from __future__ import annotations

import logging
from collections.abc import Callable
from functools import cache
from types import SimpleNamespace
from typing import Any

import llvmlite.binding as llvm
import numba
from numba import types
from numba.extending import typeof_impl

from spaiprec._runtime.declarations import Intrinsic, Part
from spaiprec._runtime.signatures import ArrayType, TupleType, Type

if numba.config.DISABLE_JIT:
    raise ImportError("spaiprec's kernels only run compiled. Unset NUMBA_DISABLE_JIT.")

logger = logging.getLogger("spaiprec.kernels")

# Without Numba's runtime a kernel cannot allocate, and threads share no reference counts.
# There is no fastmath: it would undo the rounding of each operation, and double-double with it.
_OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "forceinline": True,
    "no_cfunc_wrapper": True,
    "no_cpython_wrapper": True,
}
# For array expressions, inner functions and `with`, none of which a kernel has.
_NEEDLESS_PASSES = {"nopython_rewrites", "inline_closure_likes", "with_lifting"}
_SCALARS = {
    type(None): types.none,
    bool: types.boolean,
    int: types.int64,
    float: types.float64,
    complex: types.complex128,
}

_dispatchers: dict[Part, Any] = {}


def numba_type(kind: Type) -> Any:
    if isinstance(kind, ArrayType):
        layout = "C" if kind.is_contiguous else "A"
        return types.Array(numba.from_dtype(kind.dtype), kind.dimensions, layout)
    if isinstance(kind, TupleType):
        return types.BaseTuple.from_types([*map(numba_type, kind.members)], kind.cls)
    return _SCALARS[kind]


def translate(part: Part, arguments: tuple[Any, ...]) -> tuple[Any, Any]:
    """Numba's result for arguments of these types, and a new module that holds all its code."""
    dispatcher = _dispatcher(part)
    dispatcher.compile(arguments)
    return dispatcher.overloads[arguments], llvm.parse_assembly(dispatcher.inspect_llvm(arguments))


@typeof_impl.register(Part)
def _type_of_part(part: Part, _: Any) -> Any:
    return numba.typeof(_dispatcher(part))


@typeof_impl.register(Intrinsic)
def _type_of_intrinsic(stand_in: Intrinsic, _: Any) -> Any:
    return _resolved(stand_in)


@cache
def _resolved(stand_in: Intrinsic) -> Any:
    from numba.core.registry import cpu_target

    value = getattr(stand_in.import_module(), stand_in.name)
    cpu_target.target_context.refresh()  # the import may have defined types and operators
    return cpu_target.typing_context.resolve_value_type(value)


def _dispatcher(part: Part) -> Any:
    if part not in _dispatchers:
        jit = _jit_with_shortcuts if shortcuts_work() else numba.njit(**_OPTIONS)
        _dispatchers[part] = jit(part.function)
    return _dispatchers[part]


@cache
def shortcuts_work() -> bool:
    """Whether Numba's internals are where `_jit_with_shortcuts` expects them."""

    def first(x: int) -> int:
        return x

    try:
        inner = _jit_with_shortcuts(first)
        outer = _jit_with_shortcuts(lambda: inner(1))
        outer.compile(())
        llvm.parse_assembly(outer.inspect_llvm(())).verify()
    except Exception as error:
        logger.info("Compiling is slower with Numba %s: %r", numba.__version__, error)
        return False
    return True


def _jit_with_shortcuts(function: Callable[..., Any]) -> Any:
    """As `numba.njit`, in a fraction of the time, by reaching into Numba."""
    compiled = numba.njit(pipeline_class=_compiler_that_stops_at_ir(), **_OPTIONS)(function)
    template = compiled.get_call_template

    def for_wide_integers(arguments: Any, keywords: Any) -> Any:
        # Else a part is compiled anew for each integer constant and width that it is called with.
        wide = [types.int64 if isinstance(a, types.Integer) else a for a in arguments]
        return template(tuple(wide), keywords)

    compiled.get_call_template = for_wide_integers
    return compiled


@cache
def _compiler_that_stops_at_ir() -> type:
    from numba.core.compiler import Compiler

    class StopsAtIR(Compiler):
        """Numba would optimise each part and generate its machine code, at each level of calls."""

        def define_pipelines(self) -> list[Any]:
            (pipeline,) = super().define_pipelines()
            steps = pipeline.passes
            pipeline.passes = [step for step in steps if step[0].name() not in _NEEDLESS_PASSES]
            pipeline.finalize()
            return [pipeline]

        def compile_extra(self, function: Callable[..., Any]) -> Any:
            library = self.state.targetctx.codegen().create_library(function.__qualname__)

            def leave_as_ir() -> None:
                engine = library.codegen._engine
                library._codegen = SimpleNamespace(_engine=engine, set_env=lambda *_: None)
                library._finalized = True

            library._optimize_functions = lambda module: None
            library._optimize_final_module = lambda: None
            library._finalize_final_module = leave_as_ir
            self.state.library = library
            return super().compile_extra(function)

    return StopsAtIR
