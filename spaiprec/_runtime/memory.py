"""How much more memory this process can get."""

from __future__ import annotations

import contextlib
import ctypes
import math
import os
import sys
from pathlib import Path

from spaiprec._runtime.control_groups import MOUNT, own_groups, read


def available_memory(root: Path = Path("/")) -> float:
    """In bytes: the least of the system's free memory, and of what the process's control groups
    and its limit on addresses leave. Infinite if nothing can be found out."""
    return max(0.0, min(_in_system(root), _in_control_groups(root), in_address_space(root)))


def _fields(path: Path) -> dict[str, int]:
    rows = (line.replace(":", " ").split() for line in read(path).splitlines())
    return {row[0]: int(row[1]) for row in rows if len(row) > 1 and row[1].isdecimal()}


def _in_system(root: Path) -> float:
    if sys.platform == "win32":
        # MEMORYSTATUSEX: its own size, the total and the free memory, and the same with paging.
        status = (ctypes.c_uint64 * 8)(64)
        return status[4] if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else math.inf
    kibibytes = _fields(root / "proc/meminfo")
    if "MemAvailable" in kibibytes:
        return 1024 * (kibibytes["MemAvailable"] + kibibytes.get("SwapFree", 0))
    with contextlib.suppress(OSError, ValueError):  # macOS tells only the total
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return math.inf


def _in_control_groups(root: Path) -> float:
    """Cached files count as free, since the system drops them before it ends a process."""
    mount, least = root / MOUNT, math.inf
    for group in own_groups(root):
        for folder, limit_file, used_file in (
            (mount / group, "memory.max", "memory.current"),
            (mount / "memory" / group, "memory.limit_in_bytes", "memory.usage_in_bytes"),
        ):
            limit = read(folder / limit_file).strip()
            if limit.isdecimal() and (used := read(folder / used_file).strip()).isdecimal():
                kinds = _fields(folder / "memory.stat")
                cached = kinds.get("inactive_file", 0) + kinds.get("active_file", 0)
                least = min(least, int(limit) - int(used) + cached)
    return least


def in_address_space(root: Path = Path("/")) -> float:
    if sys.platform == "win32":
        return math.inf
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY:
        return math.inf
    return limit - 1024 * _fields(root / "proc/self/status").get("VmSize", 0)
