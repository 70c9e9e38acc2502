"""The files in which Linux states the limits of a container."""

from __future__ import annotations

from pathlib import Path

MOUNT = "sys/fs/cgroup"


def own_groups(root: Path) -> set[Path]:
    """This process's control groups and all their parents, relative to a controller's folder."""
    groups = {Path()}
    for line in read(root / "proc/self/cgroup").split():
        group = Path(line.split(":", 2)[-1].lstrip("/"))
        groups |= {group, *group.parents}
    return groups


def read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""  # a limit that cannot be read is no limit
