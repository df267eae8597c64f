"""What `align` reads of a result file: all peak groups briefly, and the candidates among them in detail."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..core.arrays import Ints
from ..core.engine import Table
from ..core.errors import InputError
from ..core.paths import StrPath
from ..core.runs import Run
from ..core.sql import identifier, literal
from ..results.layout import Layout
from ..results.relations import FEATURES, PRECURSORS, TRANSITIONS, Request
from .blocks import FEATURES_PER_BLOCK, Blocks, Shelf
from .errors import TooSmallToAlign

_COLUMNS = (
    *("feature_id", "run_id", "precursor_id", "rt", "norm_rt", "delta_rt", "left_width", "right_width"),
    *("im", "intensity", "d_score", "pep", "qvalue"),
)
# It tells where a peak group lies and nothing else, so it would give a moved decoy away.
_LIBRARY_TIME_SUBSCORE = "var_ms2_norm_rt_score"


@dataclass(frozen=True)
class Peaks:
    """The scored peak groups. A *track* is one precursor in one group of runs; links stay inside a track.

    Attributes
    ----------
    group
        By run: its group.
    table
        A row for each peak group: feature_id, precursor_id, decoy, track, block, run (a position in `runs`),
        rt, norm_rt, library_distance, width, im, log_intensity, score, pep, qvalue and confident. Tracks are
        numbered in a shuffled order, so the first few are a random sample.
    blocks
        How many blocks the tracks are divided into.
    """

    path: StrPath
    runs: tuple[Run, ...]
    group: Ints
    table: Table
    blocks: int
    stored: tuple[Table, ...]


def check_contents(layout: Layout) -> None:
    """Raise `InputError` unless the input has scored peak groups in several runs."""
    contents = layout.contents
    if not contents.features:
        raise TooSmallToAlign(f"{layout.path}: holds no features")
    if len(contents.runs) < 2:
        raise TooSmallToAlign(
            f"{layout.path}: holds one run, and aligning takes two or more; `pyprophet merge` joins runs"
        )
    if not contents.has_peak_group_scores:
        raise InputError(f"{layout.path}: its peak groups have no scores; run `pyprophet score` first")


def read_peaks(layout: Layout, group: Ints, max_qvalue: float) -> Peaks:
    """Read the peak groups of runs in these groups. Those under `max_qvalue` are confident."""
    engine, runs = layout.engine, layout.contents.runs
    features, precursors = layout.read(
        Request(FEATURES, _COLUMNS), Request(PRECURSORS, ["precursor_id", "decoy"])
    )
    places = engine.store_values(
        "places",
        {"run_id": "BIGINT", "run": "INTEGER", "run_group": "INTEGER"},
        [(run.id, position, int(group[position])) for position, run in enumerate(runs)],
    )
    usable = f"{features} JOIN {places} USING (run_id) WHERE qvalue IS NOT NULL AND isfinite(rt)"
    tracks = engine.store(
        "tracks",
        f"""
        WITH sizes AS (
            SELECT precursor_id, run_group, count(*) AS size FROM {usable} GROUP BY ALL
        ), shuffled AS (
            SELECT precursor_id, run_group, decoy = 1 AS decoy, row_number() OVER in_turn AS track,
                (sum(size) OVER in_turn - size) // {FEATURES_PER_BLOCK} AS stretch
            FROM sizes JOIN {precursors} USING (precursor_id)
            WINDOW in_turn AS (ORDER BY md5_number(precursor_id::VARCHAR), run_group)
        )
        SELECT precursor_id, run_group, decoy, track::INTEGER AS track,
            (dense_rank() OVER (ORDER BY stretch) - 1)::INTEGER AS block
        FROM shuffled""",
    )
    table = engine.view(
        "peaks",
        f"""
        SELECT feature_id, precursor_id, decoy, track, block, run, rt, norm_rt,
            coalesce({_single("abs(delta_rt)")}, 0) AS library_distance,
            {_single("right_width - left_width")} AS width, if(im > 0, {_single("im")}, NULL) AS im,
            if(intensity >= 0, ln(1 + greatest({_single("intensity")}, 0))::FLOAT, NULL) AS log_intensity,
            coalesce({_single("d_score")}, -ln(greatest(qvalue, 1e-30))::FLOAT) AS score,
            {_single("pep")} AS pep, qvalue, qvalue < {literal(max_qvalue)} AS confident
        FROM (FROM {usable}) JOIN {tracks} USING (precursor_id, run_group)""",
    )
    blocks = engine.value(f"SELECT count(DISTINCT block) FROM {tracks}")
    return Peaks(layout.path, runs, group, table, blocks, (table, features, precursors, tracks))


def shelve_peaks(peaks: Peaks, blocks: Blocks, runs: Ints) -> Shelf:
    """Return the peak groups of these runs, sorted by track, run and id."""
    return blocks.shelve(f"""
        SELECT * EXCLUDE (norm_rt, qvalue) FROM {peaks.table} WHERE run IN (SELECT unnest({runs.tolist()}))
        ORDER BY track, run, feature_id""")


def read_subscores(layout: Layout, candidates: Table) -> tuple[Table, list[str]]:
    """Return the `candidates` with OpenSWATH's sub-scores, and the names of those that vary."""
    engine = layout.engine
    names = sorted(set(layout.contents.subscores) - {_LIBRARY_TIME_SUBSCORE})
    if not names:
        return candidates, []
    [stored] = layout.read(Request(FEATURES, ["feature_id", *names]), features=candidates)
    varying = engine.rows(
        f"SELECT {', '.join(f'min({name}) < max({name})' for name in map(identifier, names))} FROM {stored}"
    )
    names = [name for name, varies in zip(names, varying[0], strict=True) if varies]
    return _joined(layout, candidates, stored, names), names


def shelve_fragments(layout: Layout, candidates: Table, blocks: Blocks) -> Shelf | None:
    """Return the row (in its block's candidates), transition_id and area of each fragment, if any has one."""
    request = Request(TRANSITIONS, ["feature_id", "transition_id", "area", "detecting"], unique=False)
    with layout.engine.workspace():
        [transitions] = layout.read(request, features=candidates)
        usable = "area > 1e-30 AND area < 1e38 AND transition_id IS NOT NULL AND coalesce(detecting, 1) <> 0"
        if layout.engine.value(f"SELECT 1 FROM {transitions} WHERE {usable} LIMIT 1") is None:
            return None
        return blocks.shelve(f"""
            SELECT block, row, transition_id, area::FLOAT AS area
            FROM {transitions} JOIN {candidates} USING (feature_id) WHERE {usable} ORDER BY block""")


def _joined(layout: Layout, candidates: Table, subscores: Table, names: Sequence[str]) -> Table:
    values = "".join(f", {_single(name)} AS {name}" for name in map(identifier, names))
    return layout.engine.view(
        "subscores", f"SELECT c.* {values} FROM {candidates} c LEFT JOIN {subscores} USING (feature_id)"
    )


def _single(value: str) -> str:
    """Return SQL for a finite value in 32 bits, or NULL.

    Single-file Parquet keeps intensities and sub-scores so. Rounding all to that makes the layouts agree.
    """
    return f"CASE WHEN abs({value}) < 1e38 THEN ({value})::FLOAT END"
