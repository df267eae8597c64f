"""Stage 1: read the groups of runs and all scored peak groups; and later the details of the few candidates."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Arrays, Flags, Floats, Ints, number, order_by, starts, take
from ..core.engine import Table
from ..core.errors import InputError, TooSmallToAlign
from ..core.paths import StrPath
from ..core.runs import Run
from ..core.scratch import BlockStore, Partitions
from ..results.layout import Layout
from ..results.relations import FEATURES, PRECURSORS, TRANSITIONS, Request
from ..results.slices import NULL_ID, stream
from ..tables.design import Design
from .blocks import Blocks
from .config import AlignConfig
from .records import Draw, Peaks, Record

logger = logging.getLogger(__name__)

TRACK_BITS = 24  # A track's id is its block's number, followed by so many bits.
_STRICT_QVALUE = 0.01
# By definition it tells where a peak group lies and nothing else. `features.leaks` tests all the others.
_TIME_SUBSCORE = "var_ms2_norm_rt_score"
_COLUMNS = (
    *("feature_id", "run_id", "precursor_id", "rt", "norm_rt", "delta_rt", "left_width", "right_width"),
    *("im", "intensity", "d_score", "pep", "qvalue"),
)


@dataclass(frozen=True)
class Cohort:
    """An input's runs, the `group` of each, and its peak groups by block."""

    layout: Layout
    group: Ints
    blocks: Blocks
    peaks: BlockStore[Peaks]

    @property
    def path(self) -> StrPath:
        return self.layout.path

    @property
    def runs(self) -> tuple[Run, ...]:
        return self.layout.contents.runs

    @property
    def n_runs(self) -> int:
        return len(self.group)


@dataclass(frozen=True)
class Fragments(Record):
    """The positive areas of a block's candidates' detecting fragments, in any order and with repeats."""

    row: Ints  # Of the candidate.
    transition_id: Ints
    area: Floats


@dataclass(frozen=True)
class Details:
    """The candidates' sub-scores and fragments. They are most of a file, and few peak groups need them."""

    subscore_names: list[str]  # Of the MS2 sub-scores that have any value.
    _subscores: Partitions
    _fragments: Partitions

    def subscores(self, block: int, n_candidates: int) -> dict[str, Floats]:
        columns: dict[str, Floats] = {name: np.full(n_candidates, np.nan) for name in self.subscore_names}
        if rows := self._subscores.get(block):
            for name, column in columns.items():
                column[rows["row"]] = rows[name]
        return columns

    def fragments(self, block: int) -> Fragments | None:
        rows = self._fragments.get(block)
        return Fragments(**rows) if rows else None

    def discard(self) -> None:
        """Free their disk space."""
        self._subscores.discard()
        self._fragments.discard()


def check_contents(layout: Layout) -> None:
    """Raise `InputError` unless the input has scored peak groups in several runs."""
    contents = layout.contents
    if not contents.features:
        raise TooSmallToAlign(f"{layout.path}: holds no features")
    if len(contents.runs) < 2:
        raise TooSmallToAlign(
            f"{layout.path}: holds one run, and aligning takes two or more; give them all, as in --in *.osw"
        )
    if not contents.has_peak_group_scores:
        raise InputError(f"{layout.path}: its peak groups have no scores; run `pyprophet score` first")


def read_cohort(layout: Layout, blocks: Blocks, config: AlignConfig, design: Design | None) -> Cohort:
    """Read the peak groups that have a time, a q-value, and a known run and precursor."""
    group = _group_runs(layout.contents.runs, design, config.align_within)
    run_ids = np.array([run.id for run in layout.contents.runs], np.int64)
    runs_by_id = np.argsort(run_ids).astype(np.int32)
    precursor_ids, is_decoy_precursor = _read_library(layout)
    block_of = (Draw.BLOCK.uniform(precursor_ids) * blocks.count).astype(np.int32)
    unsorted = blocks.new_partitions()

    def add(rows: Arrays) -> None:
        precursor, in_library = _find(rows["precursor_id"], precursor_ids)
        run, in_runs = _find(rows["run_id"], run_ids[runs_by_id])
        usable = in_library & in_runs & ~np.isnan(rows["qvalue"]) & np.isfinite(rows["rt"])
        columns = _peak_columns(rows, config.max_rs_peakgroup_qvalue)
        columns |= {"precursor": precursor, "run": runs_by_id[run]}
        if not usable.all():
            columns = take(columns, usable)
        unsorted.add(columns, block_of[columns["precursor"]])

    if len(precursor_ids):
        stream(layout, Request(FEATURES, _COLUMNS), add)
    unsorted.finish()
    store = BlockStore[Peaks](blocks.folder)
    place_in_track = np.argsort(np.argsort(group, kind="stable"))  # By run: those of a group lie together.

    def sort_block(block: int) -> None:
        if not (columns := unsorted.get(block)):
            return
        cell = columns["precursor"].astype(np.int64) * len(group) + place_in_track[columns["run"]]
        order = order_by(cell, columns["feature_id"])
        columns = take(columns, order[~_repeats(columns, order, layout.path)])
        precursor = columns.pop("precursor")
        peaks = Peaks(
            precursor_id=precursor_ids[precursor],
            is_decoy_precursor=is_decoy_precursor[precursor],
            track_id=(block << TRACK_BITS) + number(precursor, group[columns["run"]]),
            log_intensity=np.log1p(columns.pop("intensity")),
            **columns,
        )
        store.put(block, peaks)

    blocks.run(sort_block, range(blocks.count))
    unsorted.discard()
    return Cohort(layout, group, blocks, store)


def read_details(cohort: Cohort, index: Table) -> Details:
    """Read the details of the candidates whose feature_id, run_id, block and row in the block `index` has."""
    layout = cohort.layout
    repeated = f"SELECT feature_id FROM {index} GROUP BY ALL HAVING count(*) > 1 ORDER BY ALL LIMIT 1"
    if (feature_id := layout.engine.value(repeated)) is not None:
        raise _disagreement(layout.path, feature_id)
    places = layout.engine.view("places", f"SELECT feature_id, run_id, block, row FROM {index}")
    names = sorted(
        {name for name in layout.contents.subscores if name.startswith("var_ms2_")} - {_TIME_SUBSCORE}
    )
    subscores = cohort.blocks.new_partitions()
    fragments = cohort.blocks.new_partitions()

    def add_subscores(rows: Arrays) -> None:
        subscores.add({"row": rows["row"], **{name: _single(rows[name]) for name in names}}, rows["block"])

    def add_fragments(rows: Arrays) -> None:
        area = _single(rows["area"])
        usable = (area > 0) & (rows["transition_id"] != NULL_ID) & (rows["detecting"] != 0)
        columns = vars(Fragments(rows["row"], rows["transition_id"], area)[usable])
        fragments.add(columns, rows["block"][usable])

    if names:
        stream(layout, Request(FEATURES, names), add_subscores, features=places)
        subscores.finish()
    layout.engine.budget.hand_back()
    stream(
        layout, Request(TRANSITIONS, ["transition_id", "area", "detecting"]), add_fragments, features=places
    )
    fragments.finish()
    if not fragments.filled:
        logger.warning("%s has no fragment areas, so far fewer links can be told from chance.", layout.path)
    return Details([name for name in names if name in subscores.filled], subscores, fragments)


def _group_runs(runs: Sequence[Run], design: Design | None, column: str | None) -> Ints:
    """Return each run's group: one for all, or those of a design's column, numbered in the order of their names."""
    if design is None or column is None:
        return np.zeros(len(runs), np.int64)
    values = design.values(column)
    names, group, sizes = np.unique([values[run.id] for run in runs], return_inverse=True, return_counts=True)
    if sizes.max() < 2:
        raise TooSmallToAlign(f"{design.path}: no two runs have the same {column}, so nothing can be linked")
    if len(names) == 1:
        logger.warning("--align_within changes nothing: every run has the %s '%s'.", column, names[0])
    for run, own in zip(runs, group, strict=True):
        if sizes[own] == 1:
            logger.warning("%s is left out: no other run has the %s '%s'.", run.filename, column, names[own])
    return group.astype(np.int64)


def _read_library(layout: Layout) -> tuple[Ints, Flags]:
    """Return each precursor's id, in order, and whether it is a decoy."""
    [precursors] = layout.read(Request(PRECURSORS, ["precursor_id", "decoy"]))
    rows = layout.engine.con.execute(
        f"SELECT precursor_id, decoy = 1 AS decoy FROM {precursors} WHERE precursor_id IS NOT NULL ORDER BY 1"
    ).fetchnumpy()
    return np.asarray(rows["precursor_id"]), np.asarray(rows["decoy"])


def _find(ids: Ints, known: Ints) -> tuple[NDArray[np.int32], Flags]:
    """Return the place of each id among the sorted `known` ones, and whether it is there."""
    first = starts(ids)  # Neighbours mostly share their run and precursor, and are looked up once.
    place = np.searchsorted(known[:-1], ids[first]).astype(np.int32)[np.cumsum(first) - 1]
    return place, known[place] == ids


def _peak_columns(rows: Arrays, max_qvalue: float) -> Arrays:
    """Return what is kept of a peak group, apart from its precursor and run."""
    qvalue = rows["qvalue"]
    score = _single(rows["d_score"])
    unscored = np.isnan(score)
    score[unscored] = -np.log(np.maximum(qvalue[unscored], 1e-30))
    with np.errstate(invalid="ignore"):  # Infinite borders.
        width = rows["right_width"] - rows["left_width"]
    return {
        "feature_id": rows["feature_id"],
        "rt": rows["rt"],
        "norm_rt": _single(rows["norm_rt"]),
        "library_distance": _single(np.abs(rows["delta_rt"])),
        "width": _single(width),
        "im": np.where(rows["im"] > 0, _single(rows["im"]), np.float32("nan")),
        "intensity": np.where(rows["intensity"] >= 0, _single(rows["intensity"]), np.float32("nan")),
        "score": score,
        "pep": _single(rows["pep"]),
        "is_confident": qvalue < max_qvalue,
        "is_strict": qvalue <= _STRICT_QVALUE,
    }


def _single(values: Floats) -> Floats:
    """Return finite values in 32 bits, and NaN for the others.

    Single-file Parquet keeps intensities and sub-scores so. Rounding all to that makes the layouts agree.
    """
    with np.errstate(over="ignore"):
        rounded: Floats = values.astype(np.float32)
    rounded[np.abs(rounded) >= 1e38] = np.nan
    return rounded


def _repeats(columns: Arrays, order: Ints, path: StrPath) -> Flags:
    """Flag the places in `order` that repeat a feature, as Parquet does for each of its proteins."""
    repeats = ~starts(columns["feature_id"][order])
    later = order[repeats]
    earlier = order[np.flatnonzero(repeats) - 1]
    for values in columns.values():
        differs = (values[later] != values[earlier]) & ~(np.isnan(values[later]) & np.isnan(values[earlier]))
        if differs.any():
            raise _disagreement(path, columns["feature_id"][later[differs]].min())
    return repeats


def _disagreement(path: StrPath, feature_id: int) -> InputError:
    return InputError(f"{path}: holds rows that disagree about {FEATURES.key_name} {feature_id}")
