"""How much more memory this process can get."""

from __future__ import annotations

import contextlib
import ctypes
import math
import os
import sys
from pathlib import Path


def available_memory(root: Path = Path("/")) -> float:
    """In bytes: the least of the system's free memory, and of what the process's control groups
    and its limit on addresses leave. Infinite if nothing can be found out."""
    return max(0.0, min(_in_system(root), _in_control_groups(root), _in_address_space(root)))


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""  # a limit that cannot be read is no limit


def _fields(path: Path) -> dict[str, int]:
    rows = (line.replace(":", " ").split() for line in _text(path).splitlines())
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
    groups, least = {Path()}, math.inf
    for line in _text(root / "proc/self/cgroup").split():
        group = Path(line.split(":", 2)[-1].lstrip("/"))
        groups |= {group, *group.parents}
    mount = root / "sys/fs/cgroup"
    for group in groups:
        for folder, limit_file, used_file in (
            (mount / group, "memory.max", "memory.current"),
            (mount / "memory" / group, "memory.limit_in_bytes", "memory.usage_in_bytes"),
        ):
            limit = _text(folder / limit_file).strip()
            if limit.isdecimal() and (used := _text(folder / used_file).strip()).isdecimal():
                kinds = _fields(folder / "memory.stat")
                cached = kinds.get("inactive_file", 0) + kinds.get("active_file", 0)
                least = min(least, int(limit) - int(used) + cached)
    return least


def _in_address_space(root: Path) -> float:
    if sys.platform == "win32":
        return math.inf
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY:
        return math.inf
    return limit - 1024 * _fields(root / "proc/self/status").get("VmSize", 0)
