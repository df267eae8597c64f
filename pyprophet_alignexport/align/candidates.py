"""Match every block, and gather the evidence on its candidates."""

import logging
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ..core.arrays import Arrays, Flags, Ints, concatenate, flagged, number, take
from ..core.engine import Table
from ..core.paths import StrPath
from ..core.scratch import BlockStore
from ..results.layout import Layout
from .blocks import combined
from .details import Subscores, read_details
from .drift import Drift
from .errors import TooSmallToAlign
from .evidence import Setting, describe
from .likeness import MAX_CELLS, Likeness, learn_likeness
from .matching import decoy_rule, match
from .peaks import Peaks
from .reference_model import AVERAGED
from .time_penalty import time_penalty
from .window import Window

logger = logging.getLogger(__name__)

MIN_LINKS = 20
_DECOYS_FOR_PENALTY = 30_000
_KEPT = (
    *("feature_id", "precursor_id", "decoy", "owner", "run", "rt", "rt_offset"),
    *("member", "reference", "moved", "contested"),
)


@dataclass(frozen=True)
class Matched:
    """The results of `match`, by block.

    Attributes
    ----------
    candidates
        With whether each is `contested`: its cell has a member.
    index
        The candidates' feature_id, run_id, block, row (in the block), and whether each is moved, and an example.
    examples
        How many candidates are examples.
    group_size
        By run: how many runs of its group are aligned.
    """

    tracks: BlockStore
    candidates: BlockStore
    index: Table
    examples: int
    group_size: Ints


def is_example(candidates: Arrays) -> Flags:
    """Flag what the link model learns from: target precursors' candidates in cells that have no member."""
    examples: Flags = ~candidates["decoy"] & ~candidates["contested"]
    return examples


def match_blocks(peaks: Peaks, drift: Drift, window: Window, features: int) -> Matched:
    """Find the candidates among so many `features`, or raise `TooSmallToAlign` if they are too few.

    This empties the shelf of `peaks`.
    """
    blocks, is_placed = peaks.blocks, flagged(drift.placed, len(peaks.runs))
    tracks, candidates = blocks.new_shelf(), blocks.new_shelf()
    run_ids = np.array([run.id for run in peaks.runs], np.int64)

    def placed_peaks(block: int) -> Arrays:
        rows = peaks.shelf.get(block)
        if not rows or is_placed.all():
            return rows
        placed = is_placed[rows["run"]]
        return take(rows, placed) if placed.any() else {}

    decoys = decoy_rule(placed_peaks(0), drift, window, features)

    def match_block(block: int) -> pa.Table | None:
        if not (rows := placed_peaks(block)):
            return None
        summary, found = match(rows, drift, window, decoys)
        cell = number(found["owner"], found["run"])
        found["contested"] = flagged(cell[found["member"]], len(cell))[cell]
        tracks.put(block, summary)
        candidates.put(block, found)
        place = {"block": np.full(len(cell), block, np.int32), "row": np.arange(len(cell), dtype=np.int32)}
        kind = {"moved": found["moved"], "example": is_example(found)}
        return pa.table({"feature_id": found["feature_id"], "run_id": run_ids[found["run"]], **place, **kind})

    index = blocks.engine.store_parts("candidates", combined(blocks.map(match_block)))
    peaks.shelf.discard()
    [(weak, moved)] = blocks.engine.rows(
        f"SELECT count(*) FILTER (NOT moved), count(*) FILTER (moved) FROM {index} WHERE example"
    )
    _check_enough(weak, moved, peaks.path)
    group_size = np.bincount(peaks.group[drift.placed], minlength=len(peaks.runs))[peaks.group]
    return Matched(tracks, candidates, index, weak + moved, group_size)


def describe_blocks(
    layout: Layout, peaks: Peaks, matched: Matched, drift: Drift, window: Window
) -> BlockStore:
    """Read the candidates' details, and return the candidates with their `evidence`."""
    subscores, fragments = read_details(layout, peaks.blocks, matched.index)
    penalty = _time_penalty(peaks, matched, subscores)
    setting = Setting(drift, window, _likeness(peaks, matched), matched.group_size, penalty)
    described = peaks.blocks.new_shelf()

    def describe_block(block: int) -> None:
        if not (candidates := matched.candidates.pop(block)):
            return
        evidence, cosine = describe(candidates, fragments.get(block), setting)
        kept = {name: candidates[name] for name in _KEPT} | {name: evidence[name] for name in AVERAGED}
        matrix = np.array([*evidence.values(), *subscores.get(block, len(cosine)).T], np.float32).T
        described.put(block, kept | {"cosine": cosine, "evidence": matrix})

    list(peaks.blocks.map(describe_block))
    fragments.discard()
    subscores.pile.discard()
    return described


def _time_penalty(peaks: Peaks, matched: Matched, subscores: Subscores) -> float:
    parts, room = [], _DECOYS_FOR_PENALTY
    for block in range(peaks.blocks.count):
        if room > 0 and (rows := matched.candidates.get(block, "moved", "score", "library_distance")):
            rows["subscores"] = subscores.get(block, len(rows["moved"]))
            parts.append(take(rows, rows["moved"]))
            room -= len(parts[-1]["moved"])
    decoys = concatenate(parts)
    decoys = take(decoys, ~np.isnan(decoys["library_distance"]))
    if not len(decoys["score"]):
        logger.warning(
            "%s has no DELTA_RT, so its MS2 scores cannot be used to tell links from chance.", peaks.path
        )
        return np.nan
    return time_penalty(decoys["score"], decoys["library_distance"], decoys["subscores"])


def _likeness(peaks: Peaks, matched: Matched) -> Likeness:
    parts, room = [], MAX_CELLS // len(peaks.runs)
    for block in range(peaks.blocks.count):
        if room > 0 and (rows := matched.candidates.get(block, "track", "run", "member", "decoy")):
            members = take(rows, rows["member"] & ~rows["decoy"])
            parts.append(take(members, number(members["track"]) < room))
            room -= len(np.unique(members["track"]))
    members = concatenate(parts)
    return learn_likeness(members["track"], members["run"], peaks.group)


def _check_enough(weak: int, moved: int, path: StrPath) -> None:
    if min(weak, moved) >= MIN_LINKS:
        return
    cause = (
        "few weak peak groups lie where their precursor is confident in another run"
        if weak < MIN_LINKS
        else "few weak peak groups lie outside the window, as when OpenSWATH kept only the best of each "
        "precursor, or --target_rt_tolerance is very wide"
    )
    raise TooSmallToAlign(
        f"{path}: too few links to estimate an error rate: {weak:,} to weak peak groups and {moved:,} decoy "
        f"links, where {MIN_LINKS} of each are needed; {cause}"
    )
