"""The options of an incomplete factorisation, checked."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral

from spaiprec.precision import Format, Precision, resolve

HIGHEST_LEVEL = 254  # a level is held in one byte. From this one on, all fill is kept


@dataclass(frozen=True, kw_only=True)
class Fill:
    """Which entries the factors keep. An entry has to pass all three tests."""

    level: int = HIGHEST_LEVEL
    tolerance: float = 0.0  # an entry must exceed this times the root of its pivot
    # A row of U, or a column of L, keeps at most this multiple of the entries that A has in its
    # row, or in an average one. None for no limit, which a tolerance of zero needs.
    growth: float | None = None


# Measured on reservoirs, Markov chains and finite elements: less fill costs iterations, and more
# costs set-up and time in each product.
AUTOMATIC = Fill(tolerance=0.03, growth=1.5)


@dataclass(frozen=True, kw_only=True)
class Settings:
    fill: Fill
    precision: Format  # real
    storage: Format | None  # real; None leaves the choice to us


def checked_settings(level: int | str, precision: Precision, storage: Precision) -> Settings:
    if isinstance(level, str) and level == "auto":
        fill = AUTOMATIC
    elif isinstance(level, Integral) and not isinstance(level, bool) and level >= 0:
        fill = Fill(level=min(int(level), HIGHEST_LEVEL))
    else:
        raise ValueError(f"level must be 'auto' or an integer of at least 0, but got {level!r}.")
    built = resolve(precision, "precision")
    is_automatic = isinstance(storage, str) and storage == "auto"
    held = None if is_automatic else resolve(storage, "storage")
    return Settings(fill=fill, precision=built, storage=held)
