"""One process of a build. `compile FOLDER ME COUNT` or `verify MODULE ME COUNT`."""

from __future__ import annotations

import gc
import importlib.util
import sys
import time
from pathlib import Path
from typing import Any

from spaiprec._build import tour
from spaiprec._build.shelf import Item, Shelf
from spaiprec._runtime import built, loader, machine_code, processor
from spaiprec._runtime.fingerprints import ingredients
from spaiprec._runtime.machine_code import Supply, Variant

# Allocations between two collections. Numba makes millions of objects, and keeps most of them.
_COLLECT_AFTER = 500_000


class Collecting(Supply):
    """Compiles what no other worker has begun, for each target, and puts it on the shelf."""

    def __init__(self, shelf: Shelf) -> None:
        super().__init__()
        self.shelf = shelf

    def object_code(self, variant: Variant) -> bytes:
        copies = [variant._replace(target=target) for target in processor.family()]
        if self.shelf.claim(copies[0].name):
            modules = ingredients(variant.part.function.__module__) or ()
            sources = [f"{'/'.join(module.split('.')[1:])}.py" for module in modules]
            for copy in copies:
                self.shelf.put(Item(copy.name, super().object_code(copy), sources))
        return self.shelf.wait_for(variant.name).code


class BuiltOnly(Supply):
    def object_code(self, variant: Variant) -> bytes:
        if code := built.find(variant.name):
            return code
        raise LookupError(f"{variant.name} was not built. {built.status()}")


def compile_legs(folder: Path, me: int, count: int) -> None:
    gc.set_threshold(_COLLECT_AFTER)
    shelf, legs = Shelf(folder), tour.legs()
    machine_code.supply = Collecting(shelf)
    # Neighbouring legs have the most in common, so each worker starts in a stretch of its own.
    first = me * len(legs) // count
    for leg in legs[first:] + legs[:first][::-1]:
        if shelf.claim(str(leg)):
            began = time.process_time()
            leg.walk()
            gc.freeze()
            print(f"spaiprec: {leg}, {time.process_time() - began:.0f} s", flush=True)


def verify(path: Path, me: int, count: int) -> None:
    spec: Any = importlib.util.spec_from_file_location("spaiprec._runtime._built_kernels", path)
    sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules[spec.name])
    importlib.reload(built)  # it looked for that module when the package was imported
    machine_code.supply = BuiltOnly()
    legs = tour.legs()
    if not loader.NEEDS_LLVM:  # this loader does not depend on Numba, and has loaded them all
        legs = [leg for leg in legs if leg.visit is tour.plain_calls]
    for leg in legs[me::count]:
        leg.walk()
    if "numba" in sys.modules:
        raise ImportError("The tour imported Numba, although it compiled nothing.")


if __name__ == "__main__":
    job, path, me, count = sys.argv[1:]
    {"compile": compile_legs, "verify": verify}[job](Path(path), int(me), int(count))
