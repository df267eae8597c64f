"""Read all scored peak groups of a result file, with the few columns that matching needs."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Arrays, Flags, Floats, Ints, flagged, number, starts, take, uniform_by_id
from ..core.errors import InputError
from ..core.paths import StrPath
from ..core.runs import Run
from ..core.scratch import BlockStore
from ..results.layout import Layout
from ..results.relations import FEATURES, PRECURSORS, Request
from ..results.slices import stream
from .blocks import Blocks
from .errors import TooSmallToAlign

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
    shelf: BlockStore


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
    runs, pile = layout.contents.runs, blocks.new_pile()
    run_ids, library = np.array([run.id for run in runs], np.int64), _library(layout)
    by_id = np.argsort(run_ids)
    block_of = (uniform_by_id(library["precursor_id"], 5) * blocks.count).astype(np.int32)

    def add(rows: Arrays) -> None:
        precursor, in_library = _find(rows["precursor_id"], library["precursor_id"])
        run, in_runs = _find(rows["run_id"], run_ids[by_id])
        peaks = {"precursor": precursor, "run": by_id[run].astype(np.int32), **_measures(rows, max_qvalue)}
        if not (usable := in_library & in_runs & ~np.isnan(rows["qvalue"]) & np.isfinite(rows["rt"])).all():
            peaks = take(peaks, usable)
        pile.add(peaks, block_of[peaks["precursor"]])

    if len(block_of):
        stream(layout, Request(FEATURES, _COLUMNS), add)
    pile.finish()
    shelf, place_in_track = blocks.new_shelf(), np.argsort(np.argsort(group, kind="stable"))

    def sort_block(block: int) -> None:
        if rows := pile.get(block):
            order = _order(rows["precursor"], place_in_track[rows["run"]], rows["feature_id"])
            rows = take(rows, order[~_repeats(rows, order, layout.path)])
            rows |= take(library, rows.pop("precursor"))
            rows["track"] = (block << TRACK_BITS) + number(rows["precursor_id"], group[rows["run"]])
            rows["log_intensity"] = np.log1p(rows.pop("intensity"))
            shelf.put(block, rows)

    list(blocks.map(sort_block))
    pile.discard()
    return Peaks(layout.path, runs, group, blocks, shelf)


def disagreement(path: StrPath, feature_id: int) -> InputError:
    """Return the error for a feature that the input describes in two ways."""
    return InputError(f"{path}: holds rows that disagree about {FEATURES.key_name} {feature_id}")


def single(values: Floats) -> NDArray[np.float32]:
    """Return finite values in 32 bits, and NaN for the others.

    Single-file Parquet keeps intensities and sub-scores so. Rounding all to that makes the layouts agree.
    """
    with np.errstate(over="ignore"):
        rounded = values.astype(np.float32)
    rounded[np.abs(rounded) >= 1e38] = np.nan
    return rounded


def _library(layout: Layout) -> Arrays:
    """Return each precursor_id, in order, and whether it is a decoy."""
    [precursors] = layout.read(Request(PRECURSORS, ["precursor_id", "decoy"]))
    rows = layout.engine.con.execute(
        f"SELECT precursor_id, decoy = 1 AS decoy FROM {precursors} WHERE precursor_id IS NOT NULL ORDER BY 1"
    )
    return {name: np.asarray(values) for name, values in rows.fetchnumpy().items()}


def _find(ids: Ints, known: Ints) -> tuple[NDArray[np.int32], Flags]:
    """Return the place of each id among the sorted `known` ones, and whether it is there."""
    first = starts(ids)  # Neighbours mostly share their run and precursor, and are looked up once.
    place = np.searchsorted(known[:-1], ids[first]).astype(np.int32)[np.cumsum(first) - 1]
    return place, known[place] == ids


def _measures(rows: Arrays, max_qvalue: float) -> Arrays:
    """Return what is kept of a peak group, apart from its precursor and run."""
    qvalue, score = rows["qvalue"], single(rows["d_score"])
    if (unscored := np.isnan(score)).any():
        score[unscored] = -np.log(np.maximum(qvalue[unscored], 1e-30))
    with np.errstate(invalid="ignore"):  # Infinite borders.
        width = rows["right_width"] - rows["left_width"]
    return {
        "feature_id": rows["feature_id"],
        "rt": rows["rt"],
        "norm_rt": single(rows["norm_rt"]),
        "library_distance": single(np.abs(rows["delta_rt"])),
        "width": single(width),
        "im": np.where(rows["im"] > 0, single(rows["im"]), np.float32("nan")),
        "intensity": np.where(rows["intensity"] >= 0, single(rows["intensity"]), np.float32("nan")),
        "score": score,
        "pep": single(rows["pep"]),
        "confident": qvalue < max_qvalue,
        "strict": qvalue <= _STRICT_QVALUE,
    }


def _order(precursor: NDArray[np.int32], place: Ints, feature_id: Ints) -> Ints:
    """Sort by the three keys. Sorting one number that holds their ranks is several times as fast as `np.lexsort`."""
    by_id, size = np.argsort(feature_id), len(feature_id)
    precursor_rank = np.cumsum(flagged(precursor, int(precursor.max()) + 1))[precursor]
    cell = precursor_rank * (place.max() + 1) + place
    return by_id[np.sort(cell[by_id] * size + np.arange(size)) % size]


def _repeats(rows: Arrays, order: Ints, path: StrPath) -> Flags:
    """Flag the places in `order` that repeat a feature, as Parquet does for each of its proteins."""
    repeats = ~starts(rows["feature_id"][order])
    later, earlier = order[repeats], order[np.flatnonzero(repeats) - 1]
    for values in rows.values():
        differs = (values[later] != values[earlier]) & ~(np.isnan(values[later]) & np.isnan(values[earlier]))
        if differs.any():
            raise disagreement(path, rows["feature_id"][later[differs]].min())
    return repeats
