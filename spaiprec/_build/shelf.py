"""The folder through which the workers of a build share out their work, and hand in its results."""

from __future__ import annotations

import hashlib
import pickle
import time
from pathlib import Path
from typing import NamedTuple

from spaiprec._runtime import built

_POLL_SECONDS = 0.01


class Item(NamedTuple):
    name: str
    code: bytes
    sources: list[str]  # the files that it was compiled from, relative to the package


class Shelf:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def _path(self, name: str, suffix: str) -> Path:
        return self.folder / f"{hashlib.sha256(name.encode()).hexdigest()[:32]}.{suffix}"

    def claim(self, name: str) -> bool:
        """True for the first worker that asks."""
        try:
            self._path(name, "claim").mkdir()
        except FileExistsError:
            return False
        return True

    def put(self, item: Item) -> None:
        draft = self._path(item.name, "draft")
        draft.write_bytes(pickle.dumps(item))
        draft.replace(self._path(item.name, "item"))

    def wait_for(self, name: str) -> Item:
        path = self._path(name, "item")
        while not path.exists():
            time.sleep(_POLL_SECONDS)
        return _read(path)

    def module_text(self) -> str:
        """All that is on the shelf, as the module that the package imports."""
        items = [_read(path) for path in self.folder.glob("*.item")]
        codes = {item.name: item.code for item in items}
        return built.module_text(codes, {path for item in items for path in item.sources})


def _read(path: Path) -> Item:
    item: Item = pickle.loads(path.read_bytes())
    return item
