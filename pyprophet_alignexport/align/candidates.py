"""Match every block, and gather the evidence on its candidates."""

import logging
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ..core.arrays import Columns, Flags, Ints, concatenate, flagged, number, take
from ..core.engine import Table
from ..core.paths import StrPath
from ..core.sql import identifiers
from ..results.layout import Layout
from .blocks import Blocks, Shelf
from .drift import Drift
from .errors import TooSmallToAlign
from .evidence import Setting, describe
from .likeness import MAX_CELLS, Likeness, learn_likeness
from .matching import decoy_rule, match
from .peaks import read_subscores, shelve_fragments
from .reference_model import AVERAGED
from .time_penalty import time_penalty
from .window import Window

logger = logging.getLogger(__name__)

MIN_LINKS = 20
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
        The candidates' feature_id, block, row (in the block), moved, score, library_distance and example.
    examples
        How many candidates are examples.
    """

    tracks: Shelf
    candidates: Shelf
    index: Table
    examples: int


def is_example(candidates: Columns) -> Flags:
    """Flag what the link model learns from: target precursors' candidates in cells that have no member."""
    examples: Flags = ~candidates["decoy"] & ~candidates["contested"]
    return examples


def match_blocks(blocks: Blocks, peaks: Shelf, drift: Drift, window: Window, layout: Layout) -> Matched:
    """Find the candidates among the `peaks`, or raise `TooSmallToAlign` if they are too few to learn from."""
    decoys = decoy_rule(peaks.get(0), drift, window, layout.contents.features)
    tracks, candidates = blocks.new_shelf(), blocks.new_shelf()

    def match_block(block: int) -> pa.Table | None:
        if not (rows := peaks.get(block)):
            return None
        summary, found = match(rows, drift, window, decoys)
        cell = number(found["owner"], found["run"])
        found["contested"] = flagged(cell[found["member"]], len(cell))[cell]
        tracks.put(block, summary)
        candidates.put(block, found)
        place = {"block": np.full(len(cell), block, np.int32), "row": np.arange(len(cell), dtype=np.int32)}
        known = {name: found[name] for name in ("feature_id", "moved", "score", "library_distance")}
        return pa.table(known | place | {"example": is_example(found)})

    parts = (part for part in blocks.map(match_block) if part is not None)
    index = blocks.engine.store_parts("candidates", parts)
    [(weak, moved)] = blocks.engine.rows(
        f"SELECT count(*) FILTER (NOT moved), count(*) FILTER (moved) FROM {index} WHERE example"
    )
    _check_enough(weak, moved, layout.path)
    return Matched(tracks, candidates, index, weak + moved)


def describe_blocks(
    blocks: Blocks, matched: Matched, layout: Layout, drift: Drift, window: Window, group: Ints
) -> Shelf:
    """Read the candidates' details, and return them with their `evidence`. `group` is by run."""
    engine = blocks.engine
    with engine.workspace():
        table, names = read_subscores(layout, matched.index)
        penalty = time_penalty(engine, table, names)
        subscores = blocks.shelve(f"SELECT {identifiers(['block', *names])} FROM {table} ORDER BY block, row")
    fragments = shelve_fragments(layout, matched.index, blocks)
    if fragments is None:
        logger.warning("%s has no fragment areas, so far fewer links can be told from chance.", layout.path)
    setting = Setting(drift, window, _likeness(blocks, matched, group), group_sizes(group, drift), penalty)
    described = blocks.new_shelf()

    def describe_block(block: int) -> None:
        if not (candidates := matched.candidates.get(block)):
            return
        evidence, cosine = describe(candidates, fragments.get(block) if fragments else {}, setting)
        own = subscores.get(block) or dict.fromkeys(names, np.empty(0))
        kept = {name: candidates[name] for name in _KEPT}
        kept |= {name: evidence[name] for name in AVERAGED}
        matrix = np.array([*evidence.values(), *own.values()], np.float32).T
        described.put(block, kept | {"cosine": cosine, "evidence": matrix})

    list(blocks.map(describe_block))
    return described


def group_sizes(group: Ints, drift: Drift) -> Ints:
    """By run: how many runs of its group are aligned."""
    return np.bincount(group[drift.placed], minlength=len(group))[group]


def _likeness(blocks: Blocks, matched: Matched, group: Ints) -> Likeness:
    """Learn from the first tracks, which are a random sample."""
    parts, room = [], MAX_CELLS // len(group)
    for block in range(blocks.count):
        if room > 0 and (rows := matched.candidates.get(block, "track", "run", "member", "decoy")):
            members = take(rows, rows["member"] & ~rows["decoy"])
            parts.append(take(members, number(members["track"]) < room))
            room -= len(np.unique(members["track"]))
    members = concatenate(parts)
    return learn_likeness(members["track"], members["run"], group)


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
