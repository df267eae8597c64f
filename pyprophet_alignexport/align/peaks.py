"""Read all scored peak groups of a result file, with the few columns that matching needs."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Columns, Flags, Ints, number, starts, take, uniform_by_id
from ..core.errors import InputError
from ..core.paths import StrPath
from ..core.runs import Run
from ..core.sql import literal
from ..results.layout import Layout
from ..results.relations import FEATURES, PRECURSORS, Request
from .blocks import Blocks
from .errors import TooSmallToAlign
from .shelves import Shelf

_STRICT_QVALUE = 0.01
_COLUMNS = (
    *("feature_id", "run_id", "precursor_id", "rt", "norm_rt", "delta_rt", "left_width", "right_width"),
    *("im", "intensity", "d_score", "pep", "qvalue"),
)
TRACK_BITS = 24  # A track's number is its block's, followed by so many bits.


@dataclass(frozen=True)
class Peaks:
    """The scored peak groups. A *track* is one precursor in one group of runs; links stay inside a track.

    Attributes
    ----------
    group
        By run: its group.
    shelf
        A row for each peak group, sorted by track, run and id: feature_id, precursor_id, decoy, track, run (a
        position in `runs`), rt, norm_rt, library_distance, width, im, log_intensity, score, pep, confident,
        and strict (at 1% FDR).
    """

    path: StrPath
    runs: tuple[Run, ...]
    group: Ints
    blocks: Blocks
    shelf: Shelf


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


def read_peaks(layout: Layout, blocks: Blocks, group: Ints, max_qvalue: float) -> Peaks:
    """Read the peak groups. `group` is by run, and those under `max_qvalue` are confident."""
    engine, runs = layout.engine, layout.contents.runs
    [precursors] = layout.read(Request(PRECURSORS, ["precursor_id", "decoy"]))
    places = engine.store_values(
        "places", {"run": "INTEGER", "run_id": "BIGINT"}, enumerate(run.id for run in runs)
    )
    with layout.unstored(Request(FEATURES, _COLUMNS)) as features:
        pile = blocks.pile(
            f"""
            SELECT feature_id, precursor_id, decoy = 1 AS decoy, run, rt, {single("norm_rt")} AS norm_rt,
                {single("abs(delta_rt)")} AS library_distance,
                {single("right_width - left_width")} AS width, if(im > 0, {single("im")}, NULL) AS im,
                if(intensity >= 0, {single("intensity")}, NULL) AS intensity,
                coalesce({single("d_score")}, -ln(greatest(qvalue, 1e-30))::FLOAT) AS score,
                {single("pep")} AS pep, qvalue < {literal(max_qvalue)} AS confident,
                qvalue <= {_STRICT_QVALUE} AS strict
            FROM ({features}) JOIN {precursors} USING (precursor_id) JOIN {places} USING (run_id)
            WHERE qvalue IS NOT NULL AND isfinite(rt)""",
            lambda rows: (uniform_by_id(rows["precursor_id"], 5) * blocks.count).astype(np.int64),
        )
    shelf, place_in_track = blocks.new_shelf(), np.argsort(np.argsort(group, kind="stable"))

    def sort_block(block: int) -> None:
        if rows := pile.get(block):
            order = _order(rows["precursor_id"], place_in_track[rows["run"]], rows["feature_id"])
            rows = take(rows, order[~_repeats(rows, order, layout.path)])
            rows["track"] = (block << TRACK_BITS) + number(rows["precursor_id"], group[rows["run"]])
            rows["log_intensity"] = np.log1p(rows.pop("intensity"))
            shelf.put(block, rows)

    list(blocks.map(sort_block))
    pile.discard()
    return Peaks(layout.path, runs, group, blocks, shelf)


def disagreement(path: StrPath, feature_id: int) -> InputError:
    """Return the error for a feature that the input describes in two ways."""
    return InputError(f"{path}: holds rows that disagree about {FEATURES.key_name} {feature_id}")


def single(value: str) -> str:
    """Return SQL for a finite value in 32 bits, or NULL.

    Single-file Parquet keeps intensities and sub-scores so. Rounding all to that makes the layouts agree.
    """
    return f"CASE WHEN abs({value}) < 1e38 THEN ({value})::FLOAT END"


def _order(precursor_id: Ints, place: Ints, feature_id: Ints) -> Ints:
    """Sort by the three keys. Making one key of their ranks takes a third of the time of `np.lexsort`."""
    precursor, id_rank = np.unique(precursor_id, return_inverse=True)[1], np.empty(len(place), np.int64)
    id_rank[np.argsort(feature_id)] = np.arange(len(place))
    return np.argsort((precursor * (place.max() + 1) + place) * len(place) + id_rank)


def _repeats(rows: Columns, order: Ints, path: StrPath) -> Flags:
    """Flag the places in `order` that repeat a feature, as Parquet does for each of its proteins."""
    repeats = ~starts(rows["feature_id"][order])
    later, earlier = order[repeats], order[np.flatnonzero(repeats) - 1]
    for values in rows.values():
        differs = (values[later] != values[earlier]) & ~(np.isnan(values[later]) & np.isnan(values[earlier]))
        if differs.any():
            raise disagreement(path, rows["feature_id"][later[differs]].min())
    return repeats
