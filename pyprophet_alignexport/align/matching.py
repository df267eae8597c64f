"""Find each precursor's reference, its candidates in the other runs, and their decoys.

A *cell* is one precursor in one run. A precursor's *members* are its confident peak groups that agree in
time, one a cell; the best of them is the reference. In every other cell, the weak peak groups in the window
compete to be linked, with the member if there is one. The cell's decoy candidates are as many of its nearest
peak groups outside the window, each moved to a random time inside. They stand for what is found when the
analyte is not there.
"""

import numpy as np

from ..core.arrays import (
    Columns,
    Flags,
    Floats,
    Ints,
    best,
    chance,
    median,
    median_of_others,
    number,
    spread,
    starts,
    take,
    total,
)
from .drift import Drift
from .window import Window

_TICKS_PER_WINDOW = 1000


def match(peaks: Columns, drift: Drift, window: Window) -> tuple[Columns, Columns]:
    """Match a batch of whole precursors.

    Returns
    -------
    precursors
        A row for every precursor, confident or not, with the evidence that its best peak is real.
    candidates
        The peak groups that may be linked, with their offsets from the other runs' members, and whether each
        is a `member`, the `reference`, or `moved` (a decoy).
    """
    precursor = number(peaks["precursor_id"])
    cell, size = number(precursor, peaks["run"]), int(precursor[-1]) + 1
    score, confident = peaks["score"], peaks["confident"]
    time, mobility = drift.rt(peaks["run"], peaks["rt"]), drift.im(peaks["run"], peaks["im"])

    # A precursor that is nowhere confident gets no links, but its best peak helps to estimate error rates.
    eligible = confident.copy()
    eligible[best(precursor, np.where(confident, np.inf, score))] = True
    seed = _best_supported(precursor, time, score, eligible, window.rt)
    near = eligible & (np.abs(time - time[seed][precursor]) <= window.rt)
    centres = [median(precursor[near], values[near], size)[precursor] for values in (time, mobility)]
    members = best(cell, score, eligible & window.holds(time - centres[0], mobility - centres[1]))
    references = members[best(precursor[members], score[members])]

    def offsets(values: Floats) -> Floats:
        """From the median of the members in other runs: a cell's own member may be the wrong peak."""
        others = median_of_others(precursor[members], values[members], size)
        centre = spread(cell[members], others, len(cell))[cell]
        return values - np.where(
            np.isnan(centre), median(precursor[members], values[members], size)[precursor], centre
        )

    rt_offset, im_offset = offsets(time), offsets(mobility)
    inside = window.holds(rt_offset, im_offset)
    linkable = np.isin(precursor, precursor[references[confident[references]]])
    rival = linkable & ~confident & ~np.isin(cell, cell[references])
    weak = np.flatnonzero(rival & inside)
    outside = rival & ~inside & window.holds(0 * time, im_offset)
    moved = _nearest(cell, np.abs(rt_offset), outside, np.bincount(cell[weak], minlength=len(cell)))
    rt_offset[moved] = window.rt * (2 * chance(peaks["feature_id"][moved], 1) - 1)

    rows = np.concatenate([members[linkable[members]], weak, moved])
    rows = rows[np.lexsort((rows, np.isin(rows, moved), cell[rows]))]
    candidates = take(peaks, rows) | {
        "rt_offset": rt_offset[rows],
        "im_offset": im_offset[rows],
        "member": np.isin(rows, members),
        "reference": np.isin(rows, references),
        "moved": np.isin(rows, moved),
    }
    inside[members] = True
    found = best(cell, score, inside)
    closeness = np.exp(-0.5 * (3 * rt_offset[found] / window.rt) ** 2) * ~confident[found]
    summary = _summarise(precursor[found], take(peaks, found), closeness, size, len(drift.placed))
    return take(peaks, references) | take(summary, precursor[references]), candidates


def _best_supported(precursor: Ints, time: Floats, score: Floats, eligible: Flags, width: float) -> Ints:
    """For each precursor, the eligible row with the most score of eligible rows around it."""
    rows = np.flatnonzero(eligible)
    # Whole numbers keep the sums exact, and so the same in every batch.
    ticks = np.clip(time[rows] / width * _TICKS_PER_WINDOW, -(2**37), 2**37).astype(np.int64)
    key = (precursor[rows] << 39) + ticks
    order = np.argsort(key, kind="stable")
    rows, key = rows[order], key[order]
    weight = np.rint(1000 * (1 + np.clip(score[rows], 0, 1000) ** 2)).astype(np.int64)
    sums = np.append(0, np.cumsum(weight))
    low, high = np.searchsorted(key, key - _TICKS_PER_WINDOW), np.searchsorted(key, key + _TICKS_PER_WINDOW)
    return rows[best(precursor[rows], sums[high] - sums[low] + weight)]


def _nearest(cell: Ints, distance: Floats, among: Flags, wanted: Ints) -> Ints:
    """The `wanted[c]` nearest rows of each cell c."""
    rows = np.flatnonzero(among & (wanted[cell] > 0))
    rows = rows[np.lexsort((distance[rows], cell[rows]))]
    place = np.arange(len(rows)) - np.flatnonzero(starts(cell[rows]))[number(cell[rows])]
    return rows[place < wanted[cell[rows]]]


def _summarise(precursor: Ints, found: Columns, closeness: Floats, size: int, runs: int) -> Columns:
    """Sum up each precursor's best peak groups in the window, one a run, as evidence that they are real."""
    score, count = found["score"], np.bincount(precursor, minlength=size)
    top, confident_share = best(precursor, score), total(precursor, found["confident"], size) / runs
    evidence = [
        np.sqrt(total(precursor, np.maximum(score, 0) ** 2, size) / runs),
        spread(precursor[top], score[top], size),
        total(precursor, score, size) / np.maximum(count, 1),
        count / runs,
        np.sqrt(confident_share),
        total(precursor, closeness, size) / runs,  # An interference recurs on time, but stays weak.
    ]
    return {"evidence": np.column_stack(evidence), "confident_share": confident_share}
