"""Stage 3: find each track's members and reference, its candidates in the other runs, and the decoy links.

In every cell but the reference's, the weak peak groups in the window compete to be linked, with the member if
there is one. The weak peak groups just outside the window are the decoy links, each moved to a random time
inside. They stand for what is found when the analyte is not there.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ..core.arrays import (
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
    total,
)
from ..core.engine import Table
from ..core.errors import TooSmallToAlign
from ..core.scratch import BlockStore
from .drift import Drift
from .drift.window import Window
from .read import Cohort
from .records import Candidates, Draw, Measures, Peaks, Tracks

_MIN_LINKS = 20
_TICKS_PER_WINDOW = 1000
_REACH = 3  # In windows.
_SHORT_REACH = 1.5
_DECOYS_WANTED = 1000
_PEAKS_PER_FULL_CELL = 1.5
_FEATURES_FOR_DECOYS = 2_000_000  # A larger cohort has decoys to spare.


@dataclass(frozen=True)
class Matched:
    """All blocks' candidates."""

    tracks: BlockStore[Tracks]
    candidates: BlockStore[Candidates]
    measures: BlockStore[Measures]
    index: Table  # Their feature_id, run_id, block, row (in the block), is_decoy_link and is_example.
    n_examples: int
    group_size: Ints  # By run: how many runs of its group are aligned.


@dataclass(frozen=True)
class _Located:
    """A block's peak groups against their tracks' members. Tracks and cells are numbered from 0."""

    peaks: Peaks
    track: Ints
    cell: Ints
    rt_offset: Floats
    im_offset: Floats
    is_member: Flags
    is_reference: Flags
    is_linkable: Flags  # Its track's reference is confident.
    is_inside: Flags  # The window.
    is_weak_inside: Flags  # Of the weak peak groups that could be linked if they were on time.
    is_weak_outside: Flags


def find_candidates(cohort: Cohort, drift: Drift, window: Window) -> Matched:
    """Match the aligned runs' peak groups, or raise `TooSmallToAlign`. This empties `cohort.peaks`."""
    blocks = cohort.blocks
    is_placed = drift.is_placed
    run_ids = np.array([run.id for run in cohort.runs], np.int64)
    tracks = BlockStore[Tracks](blocks.folder)
    candidates = BlockStore[Candidates](blocks.folder)
    measures = BlockStore[Measures](blocks.folder)

    def locate(peaks: Peaks) -> _Located | None:
        if not is_placed.all():
            peaks = peaks[is_placed[peaks.run]]
        return _locate(peaks, drift, window) if len(peaks) else None

    reach = _decoy_reach(locate(cohort.peaks.get(cohort.peaks.blocks[0])), window)
    decoy_share = min(1.0, _FEATURES_FOR_DECOYS / cohort.layout.contents.features)

    def match_block(block: int) -> pa.Table | None:
        if not (located := locate(cohort.peaks.pop(block))):
            return None
        found, measured = _candidates(located, window, reach, decoy_share)
        tracks.put(block, _tracks(located, window))
        candidates.put(block, found)
        measures.put(block, measured)
        return pa.table(
            {
                "feature_id": found.feature_id,
                "run_id": run_ids[found.run],
                "block": np.full(len(found), block, np.int32),
                "row": np.arange(len(found), dtype=np.int32),
                "is_decoy_link": found.is_decoy_link,
                "is_example": found.is_example,
            }
        )

    index = blocks.table("candidates", match_block, cohort.peaks.blocks)
    [(n_weak, n_decoys)] = blocks.engine.rows(
        f"SELECT count(*) FILTER (NOT is_decoy_link), count(*) FILTER (is_decoy_link) FROM {index} WHERE is_example"
    )
    _check_enough(n_weak, n_decoys, cohort)
    group_size = np.bincount(cohort.group[is_placed], minlength=cohort.n_runs)[cohort.group]
    return Matched(tracks, candidates, measures, index, n_weak + n_decoys, group_size)


def _locate(peaks: Peaks, drift: Drift, window: Window) -> _Located:
    track = number(peaks.track_id)
    cell = number(track, peaks.run)
    n_tracks = int(track[-1]) + 1
    n_cells = int(cell[-1]) + 1
    time = drift.calibrate_rt(peaks.run, peaks.rt)
    mobility = drift.calibrate_im(peaks.run, peaks.im)
    members = _members(peaks, track, cell, time, mobility, window)
    references = members[best(track[members], peaks.score[members])]

    def offsets(values: Floats) -> Floats:
        """From the median of the members in other runs: a cell's own member may be the wrong peak."""
        of_all = median(track[members], values[members], n_tracks)[track]
        of_others = spread(
            cell[members], median_of_others(track[members], values[members], n_tracks), n_cells
        )
        return values - np.where(np.isnan(of_others)[cell], of_all, of_others[cell])

    rt_offset = offsets(time)
    im_offset = offsets(mobility) if drift.calibrate_im.by_run else mobility
    is_inside = window.holds(rt_offset, im_offset)
    is_linkable = flagged(track[references[peaks.is_confident[references]]], n_tracks)[track]
    is_weak = is_linkable & ~peaks.is_confident & ~flagged(cell[references], n_cells)[cell]
    return _Located(
        peaks=peaks,
        track=track,
        cell=cell,
        rt_offset=rt_offset,
        im_offset=im_offset,
        is_member=flagged(members, len(peaks)),
        is_reference=flagged(references, len(peaks)),
        is_linkable=is_linkable,
        is_inside=is_inside,
        is_weak_inside=is_weak & is_inside,
        is_weak_outside=is_weak & ~is_inside & ~(np.abs(im_offset) > window.im),
    )


def _members(peaks: Peaks, track: Ints, cell: Ints, time: Floats, mobility: Floats, window: Window) -> Ints:
    """Return the rows of the best confident peak group in each cell, near the median of a track's main cluster.

    A track that is nowhere confident gets no links, but its best peak group helps to estimate error rates.
    """
    is_eligible = peaks.is_confident.copy()
    is_eligible[best(track, np.where(peaks.is_confident, np.inf, peaks.score))] = True
    rows = np.flatnonzero(is_eligible)
    track = track[rows]
    time = time[rows]
    score = peaks.score[rows]
    in_cluster = np.abs(time - time[_best_supported(track, time, score, window.rt)][track]) <= window.rt

    def offsets(values: Floats) -> Floats:
        return values - median(track[in_cluster], values[in_cluster], track[-1] + 1)[track]

    return rows[best(cell[rows], score, window.holds(offsets(time), offsets(mobility[rows])))]


def _best_supported(track: Ints, time: Floats, score: Floats, width: float) -> Ints:
    """For each track, the row with the highest sum of 1 + max(score, 0)^2 within `width`. Its own counts twice."""
    # One key for the track and the time lets one search find each row's neighbours.
    ticks = np.clip(time / width * _TICKS_PER_WINDOW, -(2**37), 2**37).astype(np.int64)
    key = (track << 39) + ticks
    rows = np.argsort(key, kind="stable")
    key = key[rows]
    # Whole numbers keep the running sum exact.
    weight = np.rint(1000 * (1 + np.clip(score[rows], 0, 1000) ** 2)).astype(np.int64)
    sums = np.append(0, np.cumsum(weight))
    low = np.searchsorted(key, key - _TICKS_PER_WINDOW)
    high = np.searchsorted(key, key + _TICKS_PER_WINDOW)
    return rows[best(track[rows], sums[high] - sums[low] + weight)]


def _decoy_reach(sample: _Located | None, window: Window) -> float:
    """Return within how many seconds of the expected time decoy links lie: enough to find 1,000 in a block.

    The nearest peak groups are most like the wrong ones in the window. That matters most in a file that
    kept only the best peak groups: the further from the library's time, the better one had to be.
    """
    if sample is None:
        return _REACH * window.rt
    has_only_the_best = len(sample.cell) < _PEAKS_PER_FULL_CELL * (sample.cell[-1] + 1)
    least = (_SHORT_REACH if has_only_the_best else _REACH) * window.rt
    distances = np.sort(np.abs(sample.rt_offset[sample.is_weak_outside]))
    return float(distances[:_DECOYS_WANTED].max(initial=least))


def _candidates(
    at: _Located, window: Window, reach: float, decoy_share: float
) -> tuple[Candidates, Measures]:
    peaks = at.peaks
    near = np.flatnonzero(at.is_weak_outside & (np.abs(at.rt_offset) <= reach))
    is_decoy_link = flagged(near[Draw.DECOY_SHARE.uniform(peaks.feature_id[near]) < decoy_share], len(peaks))
    rows = np.flatnonzero((at.is_member & at.is_linkable) | at.is_weak_inside | is_decoy_link)
    random_offset = window.rt * (2 * Draw.DECOY_OFFSET.uniform(peaks.feature_id[rows]) - 1)
    cell = at.cell[rows]
    n_cells = at.cell[-1] + 1
    candidates = Candidates(
        feature_id=peaks.feature_id[rows],
        precursor_id=peaks.precursor_id[rows],
        is_decoy_precursor=peaks.is_decoy_precursor[rows],
        track=np.searchsorted(at.track[at.is_reference], at.track[rows]),
        run=peaks.run[rows],
        rt=peaks.rt[rows],
        rt_offset=np.where(is_decoy_link[rows], random_offset, at.rt_offset[rows]),
        is_member=at.is_member[rows],
        is_reference=at.is_reference[rows],
        is_decoy_link=is_decoy_link[rows],
        is_contested=flagged(at.cell[at.is_member], n_cells)[cell],
    )
    measures = Measures(
        unmoved_offset=at.rt_offset[rows],
        im_offset=at.im_offset[rows],
        width=peaks.width[rows],
        score=peaks.score[rows],
        library_distance=peaks.library_distance[rows],
        log_intensity=peaks.log_intensity[rows],
        cell_score=mean(at.cell, peaks.score, n_cells)[cell],
        cell_library_distance=mean(at.cell, peaks.library_distance, n_cells)[cell],
        cell_log_intensity=mean(at.cell, peaks.log_intensity, n_cells)[cell],
    )
    return candidates, measures


def _tracks(at: _Located, window: Window) -> Tracks:
    peaks = at.peaks
    n_tracks = at.track[-1] + 1
    references = np.flatnonzero(at.is_reference)
    kept = at.track[references]
    found = best(at.cell, peaks.score, at.is_inside | at.is_member)
    track = at.track[found]
    score = peaks.score[found].astype(np.float64)
    is_confident = peaks.is_confident[found]
    nearness = np.exp(-0.5 * (3 * (at.rt_offset[found] / window.rt)) ** 2)
    top = best(track, score)
    return Tracks(
        reference=peaks[references],
        n_confident=total(at.track, peaks.is_confident, n_tracks)[kept],
        n_found=np.bincount(track, minlength=n_tracks)[kept],
        n_found_confident=total(track, is_confident, n_tracks)[kept],
        n_found_on_time=total(track, nearness * ~is_confident, n_tracks)[kept],
        squared_scores=total(track, np.maximum(score, 0) ** 2, n_tracks)[kept],
        top_score=spread(track[top], score[top], n_tracks)[kept],
        mean_score=mean(track, score, n_tracks)[kept],
    )


def _check_enough(n_weak: int, n_decoys: int, cohort: Cohort) -> None:
    if min(n_weak, n_decoys) >= _MIN_LINKS:
        return
    cause = (
        "few weak peak groups lie where their precursor is confident in another run"
        if n_weak < _MIN_LINKS
        else "few weak peak groups lie outside the window, as when OpenSWATH kept only the best of each "
        "precursor, or --target_rt_tolerance is very wide"
    )
    raise TooSmallToAlign(
        f"{cohort.path}: too few links to estimate an error rate: {n_weak:,} to weak peak groups and "
        f"{n_decoys:,} decoy links, where {_MIN_LINKS} of each are needed; {cause}"
    )
