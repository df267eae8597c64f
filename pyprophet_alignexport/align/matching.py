"""Find each precursor's reference, its candidates in the other runs, and their decoys.

A *cell* is one precursor in one run. A precursor's *members* are its confident peak groups that agree in
time, one a cell; the best of them is the reference. In every other cell, the weak peak groups in the window
compete to be linked, with the member if there is one. The weak peak groups just outside the window are the
decoys, each moved to a random time inside. They stand for what is found when the analyte is not there.
"""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import (
    Arrays,
    Flags,
    Floats,
    Ints,
    best,
    flagged,
    mean,
    median,
    median_of_others,
    number,
    spread,
    take,
    total,
    uniform_by_id,
)
from .drift import Drift
from .window import Window

_TICKS_PER_WINDOW = 1000
_REACH, _SHORT_REACH = 3, 1.5  # In windows.
_DECOYS_WANTED = 1000
_PEAKS_PER_FULL_CELL = 1.5
_FEATURES_FOR_DECOYS = 2_000_000  # A larger cohort has decoys to spare.


@dataclass(frozen=True)
class DecoyRule:
    """Decoys lie within `reach` seconds of the expected time, and a random `share` of those is used."""

    reach: float
    share: float


@dataclass(frozen=True)
class _Located:
    """A block's peak groups against their precursors' members. Flags and offsets are by peak group."""

    track: Ints
    cell: Ints
    members: Ints
    references: Ints
    rt_offset: Floats
    im_offset: Floats
    inside: Flags
    linkable: Flags
    weak: Flags
    outside: Flags


def decoy_rule(sample: Arrays, drift: Drift, window: Window, features: int) -> DecoyRule:
    """Reach as far as it takes to find enough decoys in a `sample` block of the cohort's `features`.

    The nearest peak groups are most like the wrong ones in the window. That matters most in a file that
    kept only the best peak groups: the further from the library's time, the better one had to be.
    """
    reach = _REACH * window.rt
    if sample:
        located = _locate(sample, drift, window)
        if len(located.cell) < _PEAKS_PER_FULL_CELL * (located.cell[-1] + 1):
            reach = _SHORT_REACH * window.rt
        distances = np.sort(np.abs(located.rt_offset[located.outside]))
        reach = distances[:_DECOYS_WANTED].max(initial=reach)
    return DecoyRule(float(reach), min(1.0, _FEATURES_FOR_DECOYS / features))


def match(peaks: Arrays, drift: Drift, window: Window, decoys: DecoyRule) -> tuple[Arrays, Arrays]:
    """Match a block of peak groups, sorted by track and run.

    Returns
    -------
    tracks
        A row for every track, confident or not: its best peak group, and a summary of those in its window.
    candidates
        The peak groups that may be linked, sorted by cell. Each has its `owner` (a row of `tracks`), its
        offsets from the other runs' members, and whether it is a `member`, the `reference` or `moved` (a decoy).
    """
    at, ids, size = _locate(peaks, drift, window), peaks["feature_id"], len(peaks["run"])
    near = np.flatnonzero(at.outside & (np.abs(at.rt_offset) <= decoys.reach))
    moved = flagged(near[uniform_by_id(ids[near], 4) < decoys.share], size)
    member = flagged(at.members, size)
    rows = np.flatnonzero((member & at.linkable) | at.weak | moved)
    random_offset = window.rt * (2 * uniform_by_id(ids[rows], 1) - 1)
    candidates = take(peaks, rows) | {
        "owner": np.searchsorted(at.track[at.references], at.track[rows]),
        "rt_offset": np.where(moved[rows], random_offset, at.rt_offset[rows]),
        "im_offset": at.im_offset[rows],
        "member": member[rows],
        "reference": flagged(at.references, size)[rows],
        "moved": moved[rows],
    }
    for name in ("score", "library_distance", "log_intensity"):
        candidates[f"cell_{name}"] = mean(at.cell, peaks[name], at.cell[-1] + 1)[at.cell[rows]]
    found = best(at.cell, peaks["score"], at.inside | member)
    summary = _summarise(
        at.track[found], take(peaks, found), at.rt_offset[found] / window.rt, at.track[-1] + 1
    )
    summary["confident_anywhere"] = total(at.track, peaks["confident"], at.track[-1] + 1)
    return take(peaks, at.references) | take(summary, at.track[at.references]), candidates


def _locate(peaks: Arrays, drift: Drift, window: Window) -> _Located:
    track, run, score, confident = number(peaks["track"]), peaks["run"], peaks["score"], peaks["confident"]
    cell, tracks = number(track, run), int(track[-1]) + 1
    time = drift.rt.calibrate(run, peaks["rt"])
    mobility = drift.im.calibrate(run, peaks["im"]) if drift.im.curves else np.full(len(run), np.nan)
    members = _members(track, cell, score, confident, time, mobility, window)
    references = members[best(track[members], score[members])]

    def offsets(values: Floats) -> Floats:
        """From the median of the members in other runs: a cell's own member may be the wrong peak."""
        centre = median(track[members], values[members], tracks)[track]
        others = spread(
            cell[members], median_of_others(track[members], values[members], tracks), cell[-1] + 1
        )
        return values - np.where(np.isnan(others)[cell], centre, others[cell])

    rt_offset = offsets(time)
    im_offset = offsets(mobility) if drift.im.curves else mobility
    inside = window.holds(rt_offset, im_offset)
    linkable = flagged(track[references[confident[references]]], tracks)[track]
    rival = linkable & ~confident & ~flagged(cell[references], cell[-1] + 1)[cell]
    outside = rival & ~inside & ~(np.abs(im_offset) > window.im)
    return _Located(
        track, cell, members, references, rt_offset, im_offset, inside, linkable, rival & inside, outside
    )


def _members(
    track: Ints, cell: Ints, score: Floats, confident: Flags, time: Floats, mobility: Floats, window: Window
) -> Ints:
    """A precursor that is nowhere confident gets no links, but its best peak helps to estimate error rates."""
    eligible = confident.copy()
    eligible[best(track, np.where(confident, np.inf, score))] = True
    rows = np.flatnonzero(eligible)
    track, cell, score, time, mobility = track[rows], cell[rows], score[rows], time[rows], mobility[rows]
    near = np.abs(time - time[_best_supported(track, time, score, window.rt)][track]) <= window.rt
    centres = [median(track[near], values[near], track[-1] + 1)[track] for values in (time, mobility)]
    return rows[best(cell, score, window.holds(time - centres[0], mobility - centres[1]))]


def _best_supported(track: Ints, time: Floats, score: Floats, width: float) -> Ints:
    """For each track, the row with the most score around it."""
    ticks = np.clip(time / width * _TICKS_PER_WINDOW, -(2**37), 2**37).astype(np.int64)
    key = (track << 39) + ticks
    rows = np.argsort(key, kind="stable")
    key = key[rows]
    # Whole numbers keep the running sum exact.
    weight = np.rint(1000 * (1 + np.clip(score[rows], 0, 1000) ** 2)).astype(np.int64)
    sums = np.append(0, np.cumsum(weight))
    low, high = np.searchsorted(key, key - _TICKS_PER_WINDOW), np.searchsorted(key, key + _TICKS_PER_WINDOW)
    return rows[best(track[rows], sums[high] - sums[low] + weight)]


def _summarise(track: Ints, found: Arrays, offset: Floats, tracks: int) -> Arrays:
    """Sum up each track's best peak groups in the window, one a run. `offset` is a share of the window."""
    score = found["score"].astype(np.float64)
    top = best(track, score)
    return {
        "found": np.bincount(track, minlength=tracks),
        "found_confident": total(track, found["confident"], tracks),
        "found_on_time": total(track, np.exp(-0.5 * (3 * offset) ** 2) * ~found["confident"], tracks),
        "squared_scores": total(track, np.maximum(score, 0) ** 2, tracks),
        "top_score": spread(track[top], score[top], tracks),
        "mean_score": mean(track, score, tracks),
    }
