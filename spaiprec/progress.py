"""Progress bars, from the optional tqdm."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(
    shown: bool, label: str, total: int | None, unit: str
) -> Iterator[Callable[[int], object]]:
    """Yields a function that moves the bar on by some units. It does nothing unless `shown`."""
    if not shown or sys.stderr is None:
        yield lambda units: None
        return
    try:
        from tqdm.auto import tqdm
    except ImportError as error:
        raise ImportError("progress=True needs tqdm. Install it: pip install tqdm") from error
    with tqdm(desc=label, total=total, unit=unit) as bar:
        yield bar.update
