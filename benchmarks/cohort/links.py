"""Links as ARYCAL leaves them: every peak group of a reference run is mapped, and each link has a decoy."""

from dataclasses import dataclass

import numpy as np

from .design import Design
from .peaks import NOISE, Peaks
from .scores import Rates, error_rates

NO_FEATURE = -1
_REACH = 28.0  # seconds


@dataclass
class Links:
    """Features are positions in the flattened (run, precursor, slot) arrays."""

    reference: np.ndarray
    aligned: np.ndarray  # or NO_FEATURE
    run: np.ndarray
    label: np.ndarray  # 1 for a target, -1 for a decoy
    rates: Rates


def make_links(design: Design, peaks: Peaks, decoy: np.ndarray) -> Links:
    rng = design.rng(4)
    runs, count, slots = shape = peaks.rt.shape
    precursors = np.flatnonzero(~decoy)
    home = peaks.score[:, precursors].max(axis=2).argmax(axis=0)
    position = peaks.rt[home, precursors] - peaks.expected_rt[home, precursors, None]

    parts = []
    for run in range(runs):
        here = peaks.rt[run, precursors] - peaks.expected_rt[run, precursors, None]
        gaps = np.abs(position[:, :, None] - here[:, None, :])
        found = gaps.min(axis=2) < _REACH
        row, slot = np.nonzero((found | (rng.random(found.shape) < 0.02)) & (home != run)[:, None])
        match = np.ravel_multi_index((run, precursors[row], gaps.argmin(axis=2)[row, slot]), shape)
        reference = np.ravel_multi_index((home[row], precursors[row], slot), shape)
        parts.append((reference, np.where(found[row, slot], match, NO_FEATURE), np.full(len(row), run)))
    reference, aligned, run = map(np.concatenate, zip(*parts, strict=True))

    source = peaks.source.ravel()
    same = (aligned != NO_FEATURE) & (source[reference] != NOISE) & (source[reference] == source[aligned])
    target_score = rng.normal(0, 1, len(same)) + same * rng.normal(3.2, 1, len(same))
    target_score[aligned == NO_FEATURE] = -3
    decoy_score = rng.normal(0, 1, len(same))
    precursor = reference // slots % count
    reused = np.ravel_multi_index((run, precursor, rng.integers(slots, size=len(run))), shape)

    label = np.repeat([1, -1], len(run))
    order = np.lexsort((-label, np.tile(run, 2), np.tile(reference % slots, 2), np.tile(precursor, 2)))
    return Links(
        np.tile(reference, 2)[order],
        np.r_[aligned, reused][order],
        np.tile(run, 2)[order],
        label[order],
        error_rates(np.r_[target_score, decoy_score][order], target_score, decoy_score),
    )
