"""The anchors: confident peak groups of target precursors, on which the runs are calibrated."""

import logging

import numpy as np
from scipy import sparse

from ..core.arrays import Arrays, Flags, Floats, Ints, best, concatenate, number, take, total, uniform_by_id
from ..core.scratch import BlockStore
from .peaks import TRACK_BITS, Peaks

logger = logging.getLogger(__name__)

MIN_ANCHORS = 10
ENOUGH_ANCHORS = 50  # A run with fewer is faint.
_COLUMNS = ("feature_id", "track", "run", "rt", "norm_rt", "im", "width", "log_intensity", "strict")
_ANCHORS_IN_ALL, _ANCHORS_PER_RUN = 400_000, (200, 5000)
_COMPANIONS = 5
_RUNS_COMPARED = 200
# Unrelated runs share a few percent by mistake. Runs that each lack three analytes in four share a fifth.
_LITTLE_OVERLAP = 0.12
_MANY_PAIRS = 0.1


def find_anchors(peaks: Peaks) -> Arrays:
    """Return the best peak group of each target precursor and run at 1% FDR, sorted by track and run.

    A run with few of them gives all its confident ones, and a run with very many a sample.
    """
    blocks, runs, shelf = peaks.blocks, len(peaks.runs), peaks.blocks.new_shelf()

    def count_block(block: int) -> Floats | None:
        if not (rows := peaks.shelf.get(block, *_COLUMNS, "decoy", "confident", "score")):
            return None
        usable = ~rows["decoy"] & (rows["strict"] | rows["confident"])
        chosen = best(number(rows["track"], rows["run"]), rows["score"], usable)
        anchors = {name: rows[name][chosen] for name in _COLUMNS}
        shelf.put(block, anchors)
        return np.array([total(anchors["run"], flags, runs) for flags in (anchors["strict"], usable[chosen])])

    strict, confident = sum(blocks.map(count_block), np.zeros((2, runs)))
    widened = strict < ENOUGH_ANCHORS
    wanted = np.clip(_ANCHORS_IN_ALL // runs, *_ANCHORS_PER_RUN)
    share = wanted / np.maximum(np.where(widened, confident, strict), 1)

    def sample_block(block: int) -> Arrays | None:
        if not (anchors := shelf.get(block)):
            return None
        anchors = take(anchors, anchors.pop("strict") | widened[anchors["run"]])
        return take(anchors, _sampled(anchors, share))

    if not (parts := list(blocks.map(sample_block))):
        return {name: np.zeros(0, np.int64) for name in _COLUMNS}
    _warn_if_unrelated(peaks, shelf)
    return concatenate(parts)


def rivals_of(peaks: Peaks, anchors: Arrays) -> Arrays:
    """Return the run, rt and im of the other peak groups in these anchors' cells, and their `anchor`'s row."""
    runs = len(peaks.runs)
    asked = anchors["track"] * runs + anchors["run"]

    def rivals_in(block: int) -> Arrays | None:
        start, end = np.searchsorted(anchors["track"] >> TRACK_BITS, [block, block + 1])
        if start == end:
            return None
        rows = peaks.shelf.get(block, "feature_id", "track", "run", "rt", "im")
        cell = rows.pop("track") * runs + rows["run"]
        anchor = start + np.searchsorted(asked[start : end - 1], cell)
        is_rival = (asked[anchor] == cell) & (anchors["feature_id"][anchor] != rows.pop("feature_id"))
        return take(rows | {"anchor": anchor}, is_rival)

    return concatenate(list(peaks.blocks.map(rivals_in)))


def _sampled(anchors: Arrays, share: Floats) -> Flags:
    """Flag each run's `share` of the tracks. A smaller share is part of a larger, so the samples overlap.

    A track that few runs drew also keeps some anchors of other runs, for those to be compared with.
    """
    track = number(anchors["track"])
    drawn = uniform_by_id(anchors["track"], 6) < share[anchors["run"]]
    draws, sizes = total(track, drawn, 0)[track], np.bincount(track)[track]
    companion = uniform_by_id(anchors["feature_id"], 7) * sizes < _COMPANIONS
    sampled: Flags = drawn | (companion & (draws > 0) & (draws < _COMPANIONS))
    return sampled


def _warn_if_unrelated(peaks: Peaks, anchors: BlockStore) -> None:
    """Warn if many pairs of runs share few anchors, as fractions do. A faint run is no sign of that."""
    step, parts = -(-len(peaks.runs) // _RUNS_COMPARED), list[Arrays]()
    for block in range(peaks.blocks.count):
        if sum(len(part["run"]) for part in parts) >= _ANCHORS_IN_ALL:
            break
        if rows := anchors.get(block, "track", "run"):
            parts.append(take(rows, uniform_by_id(rows["run"], 8) * step < 1))
    sample = concatenate(parts)
    counts: Ints = np.bincount(sample["run"], minlength=len(peaks.runs))
    runs = np.flatnonzero(counts >= ENOUGH_ANCHORS)
    if len(runs) < 2:
        return
    has = sparse.csr_array((np.ones(len(sample["run"])), (sample["run"], number(sample["track"]))))[runs]
    overlap = (has @ has.T).toarray() / np.minimum.outer(counts[runs], counts[runs])
    first, second = np.nonzero(np.triu(np.equal.outer(peaks.group[runs], peaks.group[runs]), 1))
    pairs = overlap[first, second]
    if len(pairs) and np.mean(pairs < _LITTLE_OVERLAP) >= _MANY_PAIRS:
        worst = pairs.argmin()
        logger.warning(
            "%.0f%% of the pairs of runs share almost no confident precursors: %s and %s share %.0f%%. If "
            "they are fractions or unlike samples, links between them are mostly false; `--design FILE "
            "--align_within COLUMN` keeps links inside each group.",
            100 * np.mean(pairs < _LITTLE_OVERLAP),
            *(peaks.runs[runs[side[worst]]].filename for side in (first, second)),
            100 * pairs[worst],
        )
