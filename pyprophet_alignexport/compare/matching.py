"""From two tables' values to their pairs: missing rows, drift, scales, and the search."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..calibration.settings import CalibrationSettings
from ..core.arrays import Floats
from ..core.errors import InputError
from .dimensions import Dimension, needs_drift
from .pairing import pair_nearest, pair_one_to_one
from .space import NO_ROW, RowNumbers, ScaledAxis, Space, z_scored
from .tables import Side

if TYPE_CHECKING:
    from ..calibration.estimator import Calibration

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Matching:
    """The pairs. Row numbers in `alt` and `ref`, and in the axes, count only the complete rows."""

    raw: Sequence[ScaledAxis]  # The dimensions as given.
    axes: Sequence[ScaledAxis]  # As searched: with the reference's values calibrated, if they were.
    calibrations: Mapping[str, "Calibration"]
    alt_rows: RowNumbers  # The complete rows' numbers in their table.
    ref_rows: RowNumbers
    alt: RowNumbers
    ref: RowNumbers
    distances: Floats


def match_sides(
    ref: Side,
    alt: Side,
    dimensions: Sequence[Dimension],
    settings: CalibrationSettings,
    *,
    calibrate: bool,
    one_to_one: bool,
) -> Matching:
    seek_drift = needs_drift(dimensions, calibrate)
    positive = [each.ppm or (seek_drift and each.quantity == "mz") for each in dimensions]
    ref_rows = _complete_rows(ref, dimensions, positive, "are left out")
    alt_rows = _complete_rows(alt, dimensions, positive, "stay unmatched")
    raw = [
        _axis(dimension, ref_values[ref_rows], alt_values[alt_rows])
        for dimension, ref_values, alt_values in zip(dimensions, ref.values, alt.values, strict=True)
    ]
    axes, calibrations = _adjusted(raw, dimensions, settings, calibrate) if seek_drift else (raw, {})
    raw = [replace(given, ppm=axis.ppm) for given, axis in zip(raw, axes, strict=True)]

    space = Space(axes)
    partners = (pair_one_to_one if one_to_one else pair_nearest)(space)
    matched = np.flatnonzero(partners != NO_ROW)
    distances = space.distance(matched, partners[matched])
    return Matching(raw, axes, calibrations, alt_rows, ref_rows, matched, partners[matched], distances)


def _complete_rows(
    side: Side, dimensions: Sequence[Dimension], positive: Sequence[bool], fate: str
) -> RowNumbers:
    usable = [
        values > 0 if must else np.isfinite(values)
        for values, must in zip(side.values, positive, strict=True)
    ]
    rows = np.flatnonzero(np.all(usable, axis=0))
    lacking = " or ".join(
        f"{'positive value' if must else 'value'} for '{dimension.name}'"
        for dimension, must, flags in zip(dimensions, positive, usable, strict=True)
        if not flags.all()
    )
    if not len(rows):
        raise InputError(f"{side.label}: no row is complete; they have no {lacking}")
    if lacking:
        count = f"{side.cells.num_rows - len(rows):,}"
        logger.warning("%s: %s row(s) have no %s, and %s.", side.label, count, lacking, fate)
    return rows


def _axis(dimension: Dimension, ref: Floats, alt: Floats) -> ScaledAxis:
    if dimension.tolerance is None:
        return z_scored(dimension.name, ref, alt)
    return ScaledAxis(dimension.name, ref, alt, dimension.tolerance, ppm=dimension.ppm, bounded=True)


def _adjusted(
    raw: Sequence[ScaledAxis], dimensions: Sequence[Dimension], settings: CalibrationSettings, calibrate: bool
) -> tuple[list[ScaledAxis], dict[str, "Calibration"]]:
    """Return the axes with automatic tolerances set and, with `calibrate`, the drift removed."""
    from ..calibration.estimator import warn_of_fewer_kernels
    from .drift import find_drift

    drifts = find_drift(raw, {each.name: each.quantity for each in dimensions if each.quantity}, settings)
    axes = []
    calibrations = {}
    for axis, dimension in zip(raw, dimensions, strict=True):
        drift = drifts.get(axis.name)
        if drift:
            warn_of_fewer_kernels(drift.calibration, f"'{axis.name}'")
        if drift and calibrate:
            calibrations[axis.name] = drift.calibration
            axis = _axis(dimension, drift.calibration.predict(axis.ref), axis.alt)
        elif calibrate:
            logger.info("'%s' is not calibrated: only mz, rt and mobility are.", axis.name)
        if drift and dimension.automatic:
            scale = drift.tolerance if calibrate else drift.raw_tolerance
            axis = replace(axis, scale=scale, ppm=dimension.ppm, bounded=True)
        axes.append(axis)
    return axes, calibrations
