"""A scan as a unit vector of binned square-root intensities."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core.arrays import Floats
from ..core.errors import InputError
from .settings import MatchSettings


class Vector(NamedTuple):
    """The occupied `bins`, ascending, and their `values`; `peaks` counts the peaks that went in."""

    bins: NDArray[np.int32]
    values: NDArray[np.float32]
    peaks: int


def bin_count(settings: MatchSettings) -> int:
    return int(_bins(np.array(settings.ms1_mass_range, dtype=np.float64), settings)[1]) + 1


def to_vector(mz: ArrayLike, intensity: ArrayLike, settings: MatchSettings) -> Vector:
    """Peaks may come in any order. Those out of range, or without a positive intensity, are ignored."""
    try:
        masses = np.asarray(mz, dtype=np.float64)
        heights = np.asarray(intensity, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"a scan's m/z and intensity must be numbers ({error})") from error
    if masses.ndim != 1 or masses.shape != heights.shape:
        raise InputError(
            f"a scan's m/z and intensity must have one length, not {masses.shape} and {heights.shape}"
        )
    low, high = settings.ms1_mass_range
    usable = (masses >= low) & (masses <= high) & (heights > 0) & (heights < np.inf)
    bins = _bins(masses[usable], settings)
    heights = heights[usable]
    if not len(bins):
        return Vector(bins, np.zeros(0, dtype=np.float32), 0)
    if (bins[1:] < bins[:-1]).any():
        order = np.argsort(bins)
        bins = bins[order]
        heights = heights[order]
    starts = np.flatnonzero(np.concatenate([[True], bins[1:] != bins[:-1]]))
    largest = np.maximum.reduceat(heights, starts)
    return Vector(bins[starts], np.sqrt(largest / largest.sum()).astype(np.float32), len(bins))


def seconds(rt: float) -> float:
    """Return a scan's time as a float, or refuse it."""
    try:
        if 0 <= float(rt) < math.inf:
            return float(rt)
    except (TypeError, ValueError):
        pass
    raise InputError(f"a scan's retention time must be 0 or more seconds, not {rt!r}")


def polarity_sign(polarity: int) -> int:
    """Return a scan's polarity as an int, or refuse it."""
    if polarity not in (1, -1, 0):
        raise InputError(f"a scan's polarity must be 1, -1, or 0 if it is not known, not {polarity!r}")
    return int(polarity)


def _bins(mz: Floats, settings: MatchSettings) -> NDArray[np.int32]:
    return (mz / settings.ms1_bin_tol + (1 - settings.ms1_bin_offset)).astype(np.int32)
