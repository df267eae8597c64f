"""Describe how each candidate resembles its precursor's members. A member is compared with the others."""

import numpy as np

from .arrays import Columns, Flags, Floats, Ints, number, total
from .drift import Drift
from .window import Window

_MIN_FRAGMENTS = 2


def describe(candidates: Columns, fragments: Columns, drift: Drift, window: Window) -> Columns:
    """Return the classifier's `evidence` (NaN where unknown), whose first column is a rough score, and the
    `cosine` of each candidate's square-root fragment areas with the members'."""
    precursor, member, run = number(candidates["precursor_id"]), candidates["member"], candidates["run"]

    def typical(values: Floats) -> Floats:
        counted = member & ~np.isnan(values)
        own = np.where(counted, values, 0)
        others = total(precursor, counted, len(run))[precursor] - counted
        return _ratio(total(precursor, own, len(run))[precursor] - own, others)

    others = np.maximum(total(precursor, member, len(run))[precursor] - member, 1)
    blur = np.sqrt(1 + 1 / others)
    rt_scatter = np.fmax(drift.rt.scatter, window.rt / 50)
    rt_scatter[list(drift.mapped)] = np.fmax(drift.rt.scatter[list(drift.mapped)], window.rt / 3)
    rt_distance = _distance(candidates["rt_offset"] / (rt_scatter[run] * blur))
    im_distance = _distance(_ratio(candidates["im_offset"], drift.im.scatter[run] * blur))

    cosine = _cosines(precursor, member, fragments)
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


def _cosines(precursor: Ints, member: Flags, fragments: Columns) -> Floats:
    size, row = len(precursor), fragments["row"]
    transitions, transition = np.unique(fragments["transition_id"], return_inverse=True)
    ions, ion = np.unique(precursor[row] * len(transitions) + transition, return_inverse=True)
    owner = ions // max(len(transitions), 1)
    unit = np.sqrt(fragments["area"] / total(row, fragments["area"], size)[row])
    pattern = total(ion, unit * member[row], len(ions))

    own = member & (np.bincount(row, minlength=size) > 0)
    product = total(row, unit * pattern[ion], size)
    squared_length = total(owner, pattern**2, size)[precursor] - own * (2 * product - 1)
    cosine = _ratio(product - own, np.sqrt(np.where(squared_length > 0.5, squared_length, 0)))
    comparable = np.bincount(owner, minlength=size)[precursor] >= _MIN_FRAGMENTS
    return np.where(comparable, np.minimum(cosine, 1), np.nan)
