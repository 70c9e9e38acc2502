"""The decorators that every kernel is written with. Importing a kernel does not import Numba."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

from spaiprec._runtime import bounds, caller, machine_code, processor
from spaiprec._runtime.declarations import Part, intrinsics, part
from spaiprec._runtime.signatures import OVERRAN, Signature, signature_of

__all__ = ["Kernel", "intrinsics", "kernel", "part"]


class Kernel(Part):
    """A function that Python calls, and that runs as machine code without the GIL."""

    def __init__(self, function: Callable[..., Any], is_wide: bool) -> None:
        super().__init__(function)
        self.is_wide = is_wide
        self.__name__, self.__doc__ = function.__name__, function.__doc__
        self.addresses: dict[Signature, int] = {}
        self._by_key: dict[bytes, int] = {}  # the same, by the caller's quicker description
        self._call: Callable[..., Any] = caller.call_once_loaded

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if not keywords:
            result = self._call(self._by_key, arguments)
            if type(result) is not bytes:
                return result
            self._raise_if_failed(result)
        return self._call_slowly(arguments, keywords)

    def _call_slowly(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        """For the first call with these types, and for one that names or omits arguments."""
        if keywords or len(arguments) != self.function.__code__.co_argcount:
            bound = inspect.signature(self.function).bind(*arguments, **keywords)
            bound.apply_defaults()
            return self(*bound.args)
        address = self.prepare(*arguments)
        self._call = caller.load()
        key = self._call({}, arguments)
        if not key:
            raise TypeError(f"The kernel {self.__name__} has too many arguments.")
        self._by_key[key] = address
        return self(*arguments)

    def _raise_if_failed(self, answer: bytes) -> None:
        if len(answer) == 1:
            if answer[0] == OVERRAN:
                raise IndexError(f"The kernel {self.__name__} {bounds.last_overrun()}.")
            raise RuntimeError(f"The kernel {self.__name__} raised an exception.")

    def prepare(self, *arguments: Any) -> int:
        """Load the code for arguments of these types, and return its address."""
        caller.load()
        signature = signature_of(arguments)
        if signature not in self.addresses:
            variant = machine_code.Variant(
                part=self,
                signature=signature,
                target=processor.target(),
                is_wide=self.is_wide,
                checks_bounds=bounds.ARE_CHECKED,
            )
            self.addresses[signature] = machine_code.address_of(variant)
        return self.addresses[signature]

    def __reduce__(self) -> str:
        return self.function.__qualname__


def kernel(function: Callable[..., Any] | None = None, *, wide: bool = False) -> Any:
    """Make a function a `Kernel`. It returns nothing, a scalar, or a tuple of scalars.

    `@kernel(wide=True)` is for one whose code, and not only its registers, should differ with
    AVX-512: see `codegen/width.py`. It takes longer to build.
    """
    if function is None:
        return lambda function: kernel(function, wide=wide)
    made = Kernel(function, wide)
    made.__module__ = function.__module__
    return made
