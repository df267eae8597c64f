"""Describe how each candidate resembles its precursor's members in the other runs."""

import numpy as np

from ..core.arrays import Columns, Flags, Floats, Ints, number, total
from .drift import Drift
from .window import Window

_MIN_FRAGMENTS = 2


def describe(candidates: Columns, fragments: Columns, drift: Drift, window: Window) -> Columns:
    """Return the classifier's `evidence` (NaN where unknown), whose first column is a rough score, and the
    `cosine` of each candidate's square-root fragment areas with the members'."""
    precursor, member, run = number(candidates["precursor_id"]), candidates["member"], candidates["run"]

    cell = number(precursor, run)

    def elsewhere(values: Floats) -> Floats:
        """The sum over the members in other runs."""
        counted = np.where(member, values, 0)
        return total(precursor, counted, len(run))[precursor] - total(cell, counted, len(run))[cell]

    def typical(values: Floats) -> Floats:
        return _ratio(elsewhere(values), elsewhere(1.0 * ~np.isnan(values)))

    others = np.maximum(elsewhere(np.ones(len(run))), 1)
    blur = np.sqrt(1 + 1 / others)
    # Where a map placed the run, nothing tells its scatter but the window.
    unknown = np.isnan(drift.rt.scatter) | np.isin(np.arange(len(drift.loading)), list(drift.mapped))
    rt_scatter = np.fmax(drift.rt.scatter, window.rt / np.where(unknown, 3, 50))
    rt_distance = _distance(candidates["rt_offset"] / (rt_scatter[run] * blur))
    im_distance = _distance(_ratio(candidates["im_offset"], drift.im.scatter[run] * blur))

    cosine = _cosines(precursor, cell, member, fragments)
    unlike = np.log(1.001 - cosine)
    level = candidates["log_intensity"] - drift.loading[run]
    # On the consensus scale, so that gradients of different lengths compare.
    width = drift.rt(run, candidates["right_width"]) - drift.rt(run, candidates["left_width"])
    log_width = np.log(np.where(width > 0, width, np.nan))
    level_change, width_change = level - typical(level), log_width - typical(log_width)
    evidence = [
        -rt_distance - np.nan_to_num(unlike) - np.nan_to_num(im_distance),
        rt_distance,
        im_distance,
        unlike,
        candidates["score"],
        level_change,
        np.abs(level_change),
        np.abs(width_change),
        typical(level),
        typical(candidates["score"]),
        np.log(others),
    ]
    return {"evidence": np.column_stack(evidence).astype(np.float32), "cosine": cosine}


def _distance(deviations: Floats) -> Floats:
    """Minus the log density, but for a constant, of Student's t with 4 degrees of freedom."""
    return 2.5 * np.log1p(deviations**2 / 4)


def _ratio(above: Floats, below: Floats) -> Floats:
    ratio: Floats = np.divide(above, below, out=np.full(len(above), np.nan), where=below > 1e-9)
    return ratio


def _cosines(precursor: Ints, cell: Ints, member: Flags, fragments: Columns) -> Floats:
    """Each row's unit vector against the sum of the members' unit vectors, less that of its own cell's."""
    size, row = len(precursor), fragments["row"]
    transitions, transition = np.unique(fragments["transition_id"], return_inverse=True)
    unit = np.sqrt(fragments["area"] / total(row, fragments["area"], size)[row])

    def summed(group: Ints) -> tuple[Floats, Ints]:
        """For each fragment row, the members' sum for its group and transition; and each sum's first row."""
        _, first, ion = np.unique(
            group[row] * len(transitions) + transition, return_index=True, return_inverse=True
        )
        return total(ion, unit * member[row], len(first))[ion], first

    (everyone, ions), (own, own_ions) = summed(precursor), summed(cell)
    owner = precursor[row[ions]]
    lost = total(cell[row[own_ions]], (own * (2 * everyone - own))[own_ions], size)[cell]
    squared_length = total(owner, everyone[ions] ** 2, size)[precursor] - lost
    product = total(row, unit * (everyone - own), size)
    cosine = _ratio(product, np.sqrt(np.where(squared_length > 0.5, squared_length, 0)))
    comparable = np.bincount(owner, minlength=size)[precursor] >= _MIN_FRAGMENTS
    return np.where(comparable, np.minimum(cosine, 1), np.nan)
