"""What every step of one set-up has to know."""

from __future__ import annotations

from dataclasses import dataclass

from spaiprec.precision import (
    DOUBLE,
    SINGLE,
    DType,
    Format,
    Precision,
    RangeError,
    data_format,
    resolve,
)

SMOOTHERS = ("auto", "diagonal", "spai", "fsai", "ilu")
_GROWTH = 100  # what all levels together make of one rounding error, with room to spare


@dataclass(frozen=True, kw_only=True)
class Settings:
    precision: Format  # of the interpolations and the coarsest inverse; complex if A is
    storage: Format  # of the matrices that a cycle reads; complex if A is
    is_automatic: bool  # the storage was left to us, and may be narrowed to half
    smoother: str = "diagonal"  # the one that was asked for, of `SMOOTHERS`
    solves: float = 1.0  # in single precision, that the automatic smoother's set-up may serve
    is_hermitian: bool  # whether A is Hermitian, up to rounding
    noise: float  # an energy below this share of its mass is rounding: the vector is a null vector
    workers: int


def is_automatic(storage: Precision | None) -> bool:
    return isinstance(storage, str) and storage == "auto"


def checked_formats(
    precision: Precision, storage: Precision | None, *, is_complex: bool
) -> tuple[Format, Format]:
    """The formats that the two options name. A caller's and a file's pass the same checks."""
    built = resolve(precision, "precision", (SINGLE, DOUBLE))
    held = built if storage is None or is_automatic(storage) else resolve(storage, "storage")
    if held.digits > built.digits:
        raise ValueError(
            f"storage={held.name!r} is wider than precision={built.name!r}, which would gain "
            f"nothing. Set precision={held.name!r}."
        )
    return built.for_data(is_complex), held.for_data(is_complex)


def noise_for(dtype: DType, precision: Format) -> float:
    """The energy that rounding gives a null vector, as a share of its mass.

    Rounding A's entries adds some in proportion, and rounding an interpolation in its square.
    """
    roundoff = data_format(dtype).unit_roundoff
    return max(roundoff, _GROWTH * DOUBLE.unit_roundoff, _GROWTH * precision.unit_roundoff**2)


def check_range(is_within: bool, settings: Settings) -> None:
    """Stop a set-up in which a number has overflowed, or a smoother has underflowed."""
    if not is_within:
        wider = "" if settings.storage.digits == DOUBLE.digits else " use a wider format,"
        raise RangeError(
            "The entries of A are so large, so small or so unequal that the multilevel "
            f"preconditioner overflows in {settings.storage}. Rescale the rows and columns of A,"
            f"{wider} or use LUPreconditioner."
        )
