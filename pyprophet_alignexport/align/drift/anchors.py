"""The anchors: confident peak groups of target precursors, on which the runs are calibrated."""

import logging
import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...core.arrays import Flags, Floats, Ints, best, number, total
from ...core.scratch import BlockStore
from ..read import TRACK_BITS, Cohort
from ..records import Draw, Peaks, Record, concatenate

logger = logging.getLogger(__name__)

MIN_ANCHORS = 10
ENOUGH_ANCHORS = 50  # A run with fewer is faint.
_ANCHORS_IN_ALL = 400_000
_ANCHORS_PER_RUN = (200, 5000)  # The least and the most that a sample aims at.
_COMPANIONS = 5
_RUNS_COMPARED = 200
# Unrelated runs share a few percent by mistake. Runs that each lack three analytes in four share a fifth.
_LITTLE_OVERLAP = 0.12
_MANY_PAIRS = 0.1


@dataclass(frozen=True)
class Rivals(Record):
    """The other peak groups in some anchors' cells."""

    anchor: Ints  # Its row.
    run: Ints
    rt: Floats
    im: Floats


def find_anchors(cohort: Cohort) -> Peaks:
    """Return the best peak group of each target precursor and run at 1% FDR.

    A run with few of them gives all its confident ones, and a run with very many a sample.
    """
    store = BlockStore[Peaks](cohort.blocks.folder)

    def count_block(block: int) -> list[Ints]:
        peaks = cohort.peaks.get(block)
        usable = ~peaks.is_decoy_precursor & (peaks.is_strict | peaks.is_confident)
        anchors = peaks[best(number(peaks.track_id, peaks.run), peaks.score, usable)]
        store.put(block, anchors)
        return [
            np.bincount(run, minlength=cohort.n_runs) for run in (anchors.run[anchors.is_strict], anchors.run)
        ]

    n_strict, n_confident = np.sum(list(cohort.blocks.map(count_block, cohort.peaks.blocks)), axis=0)
    is_widened = n_strict < ENOUGH_ANCHORS
    n_wanted = np.clip(_ANCHORS_IN_ALL // cohort.n_runs, *_ANCHORS_PER_RUN)
    share = n_wanted / np.maximum(np.where(is_widened, n_confident, n_strict), 1)
    _warn_if_unrelated(cohort, store)

    def sample_block(block: int) -> Peaks:
        anchors = store.pop(block)
        anchors = anchors[anchors.is_strict | is_widened[anchors.run]]
        return anchors[_is_sampled(anchors, share)]

    return concatenate(cohort.blocks.map(sample_block, store.blocks))


def count_shared(anchors: Peaks, n_runs: int) -> Ints:
    """By run: how many of its anchors are anchors in another run too."""
    track = number(anchors.track_id)
    return np.bincount(anchors.run[np.bincount(track)[track] > 1], minlength=n_runs)


def find_rivals(cohort: Cohort, anchors: Peaks) -> Rivals:
    anchor_cell = anchors.track_id * cohort.n_runs + anchors.run
    anchor_block = anchors.track_id >> TRACK_BITS

    def rivals_in(block: int) -> Rivals:
        peaks = cohort.peaks.get(block)
        cell = peaks.track_id * cohort.n_runs + peaks.run
        start, end = np.searchsorted(anchor_block, [block, block + 1])
        anchor = start + np.searchsorted(anchor_cell[start : end - 1], cell)
        is_rival = (anchor_cell[anchor] == cell) & (anchors.feature_id[anchor] != peaks.feature_id)
        return Rivals(anchor, peaks.run, peaks.rt, peaks.im)[is_rival]

    return concatenate(cohort.blocks.map(rivals_in, np.unique(anchor_block).tolist()))


def _is_sampled(anchors: Peaks, share: Floats) -> Flags:
    """Flag each run's `share` of the tracks. A smaller share is part of a larger, so the samples overlap.

    A track that few runs drew also keeps some anchors of other runs, for those to be compared with.
    """
    track = number(anchors.track_id)
    is_drawn = Draw.ANCHOR_TRACKS.uniform(anchors.track_id) < share[anchors.run]
    n_drawn = total(track, is_drawn)[track]
    is_companion = (
        Draw.ANCHOR_COMPANIONS.uniform(anchors.feature_id) * np.bincount(track)[track] < _COMPANIONS
    )
    return is_drawn | (is_companion & (n_drawn > 0) & (n_drawn < _COMPANIONS))


def _warn_if_unrelated(cohort: Cohort, store: BlockStore[Peaks]) -> None:
    """Warn if many pairs of runs share few anchors, as fractions do. A faint run is no sign of that."""
    step = math.ceil(cohort.n_runs / _RUNS_COMPARED)
    is_compared = Draw.COMPARED_RUNS.uniform(np.arange(cohort.n_runs)) * step < 1
    parts = (anchors[is_compared[anchors.run]] for anchors in map(store.get, store.blocks))
    sample = concatenate(parts, enough=_ANCHORS_IN_ALL)
    counts = np.bincount(sample.run, minlength=cohort.n_runs)
    runs = np.flatnonzero(counts >= ENOUGH_ANCHORS)
    if len(runs) < 2:
        return
    has = sparse.csr_array((np.ones(len(sample)), (sample.run, number(sample.track_id))))[runs]
    overlaps = (has @ has.T).toarray() / np.minimum.outer(counts[runs], counts[runs])
    first, second = np.nonzero(np.triu(np.equal.outer(cohort.group[runs], cohort.group[runs]), 1))
    overlap = overlaps[first, second]
    if len(overlap) and np.mean(overlap < _LITTLE_OVERLAP) >= _MANY_PAIRS:
        worst = overlap.argmin()
        logger.warning(
            "%.0f%% of the pairs of runs share almost no confident precursors: %s and %s share %.0f%%. If "
            "they are fractions or unlike samples, links between them are mostly false; `--design FILE "
            "--align_within COLUMN` keeps links inside each group.",
            100 * np.mean(overlap < _LITTLE_OVERLAP),
            cohort.runs[runs[first[worst]]].filename,
            cohort.runs[runs[second[worst]]].filename,
            100 * overlap[worst],
        )
