"""Progress bars, from the optional tqdm."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, TypeVar, cast

_REFRESH = 1.0  # seconds
_reporters: list[object] = []  # one for each call under way that has asked for progress

Function = TypeVar("Function", bound=Callable[..., Any])


@contextmanager
def reporting(shown: bool) -> Iterator[None]:
    """While this lasts, and if `shown`, work that has no bar of its own may `report` itself."""
    if not shown:
        yield
        return
    _reporters.append(None)
    try:
        yield
    finally:
        _reporters.pop()


def reports_progress(function: Function) -> Function:
    """For a set-up with the keyword `progress`: all of it is `reporting`, and not just its bars."""

    @wraps(function)
    def reporter(*arguments: Any, **options: Any) -> Any:
        with reporting(options.get("progress", False)):
            return function(*arguments, **options)

    return cast(Function, reporter)


def is_reporting() -> bool:
    return bool(_reporters) and sys.stderr is not None


def report(line: str) -> None:
    """Write a line above the bars."""
    _tqdm().write(line, file=sys.stderr)


def _tqdm() -> Any:
    try:
        from tqdm.auto import tqdm
    except ImportError as error:
        raise ImportError("progress=True needs tqdm. Install it: pip install tqdm") from error
    return tqdm


@contextmanager
def progress_bar(
    shown: bool, label: str, total: int | None, unit: str
) -> Iterator[Callable[[int], object]]:
    """Yields a function that moves the bar on by some units. It does nothing unless `shown`."""
    if not shown or sys.stderr is None:
        yield lambda units: None
        return
    with reporting(True), _tqdm()(desc=label, total=total, unit=unit) as bar, _ticking(bar):
        yield bar.update


@contextmanager
def _ticking(bar: Any) -> Iterator[None]:
    """Keep the bar's clock running through a long step, so that the solve never looks hung."""
    done = threading.Event()

    def tick() -> None:
        while not done.wait(_REFRESH):
            bar.refresh()

    thread = threading.Thread(target=tick, name="spaiprec-progress", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
