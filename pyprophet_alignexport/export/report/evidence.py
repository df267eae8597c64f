"""The numbers behind an export's report, reduced in DuckDB to what a plot can show."""

from dataclasses import dataclass

from ...core.engine import Engine, Table
from ...core.sql import literal
from ...results.alignment import Alignment
from ...results.relations import LINKS, Request
from ..recovery import link_thresholds
from ..selection import Selection
from ..thresholds import Yield, yields

_BINS = 50
_DRIFT_BINS = 20
_FEATURES_PER_DRIFT_BIN = 20


@dataclass(frozen=True)
class Histogram:
    """Counts of two kinds between `edges`. Values beyond the edges count in the end bins."""

    edges: list[float]
    first: list[int]
    second: list[int]
    medians: tuple[float | None, float | None]


@dataclass(frozen=True)
class LinkScores:
    """Target (first) and decoy (second) links. Where links have no score, their PEP stands in."""

    histogram: Histogram | None
    is_pep: bool
    threshold: float | None
    targets_passing: int
    decoys_passing: int


@dataclass(frozen=True)
class Evidence:
    """Histograms count base (first) and recovered (second) features.

    Attributes
    ----------
    completeness
        For 0, 1, 2... runs: how many precursors are seen in that many, before and after recovery.
    deviation
        Seconds from where the precursor's other base features put it, once the run's drift is removed.
    """

    completeness: tuple[list[int], list[int]]
    log_intensity: Histogram | None
    deviation: Histogram | None
    expected_false: float
    links: LinkScores | None
    yields: list[Yield]


def gather(selection: Selection) -> Evidence:
    """Measure a finished export."""
    engine, config, alignment, peaks = (
        selection.engine,
        selection.config,
        selection.alignment,
        selection.peaks,
    )
    completeness = _completeness(engine, peaks, len(selection.layout.contents.runs))
    with engine.workspace():
        shown = engine.store(
            "shown",
            f"SELECT DISTINCT feature_id, run_id, precursor_id, rt, intensity, recovered, qvalue FROM {peaks}",
        )
        logs = f"SELECT log10(intensity) AS x, recovered AS second FROM {shown} WHERE intensity > 0"
        intensity = _histogram(engine, engine.store("samples", logs), 0.001)
        deviation = _histogram(engine, _deviations(engine, shown), 0.02)
        links = _link_scores(selection, alignment) if alignment else None
    if alignment is None:
        return Evidence(completeness, intensity, deviation, 0.0, None, [])
    expected_false = engine.value(f"""
        SELECT coalesce(sum(link_pep), 0) FROM (SELECT DISTINCT feature_id, link_pep FROM {peaks} WHERE recovered)""")
    thresholds = sorted({i / 50 for i in range(51)} | {min(config.max_alignment_pep, 1.0)})
    curve = yields(selection.layout, config, alignment, selection.needs, thresholds)
    return Evidence(completeness, intensity, deviation, expected_false, links, curve)


def _completeness(engine: Engine, peaks: Table, runs: int) -> tuple[list[int], list[int]]:
    def tally(condition: str) -> list[int]:
        counts = dict(
            engine.rows(f"""
                SELECT runs, count(*) FROM (
                    SELECT count(DISTINCT run_id) FILTER ({condition}) AS runs FROM {peaks} GROUP BY analyte_id
                ) GROUP BY runs""")
        )
        return [counts.get(seen, 0) for seen in range(runs + 1)]

    return tally("NOT recovered"), tally("true")


def _deviations(engine: Engine, shown: Table) -> Table:
    """A feature is compared with other runs only, so base features get no head start."""
    anchors = engine.store(
        "anchors",
        f"""SELECT feature_id, run_id, precursor_id, rt FROM {shown} WHERE NOT recovered AND rt IS NOT NULL
            QUALIFY row_number() OVER (PARTITION BY run_id, precursor_id ORDER BY qvalue, feature_id) = 1""",
    )
    # A run's drift: the median shift of its anchors from their precursors' medians, in stretches of time.
    drift = engine.store(
        "drift",
        f"""WITH shifts AS (
                SELECT run_id, rt, rt - median(rt) OVER same AS shift FROM {anchors}
                WINDOW same AS (PARTITION BY precursor_id) QUALIFY count(*) OVER same > 1
            ), stretches AS (
                SELECT *, (row_number() OVER (PARTITION BY run_id ORDER BY rt, shift) - 1) // greatest(
                    {_FEATURES_PER_DRIFT_BIN}, count(*) OVER (PARTITION BY run_id) // {_DRIFT_BINS}) AS stretch
                FROM shifts
            ), knots AS (
                SELECT run_id, median(rt) AS knot, median(shift) AS shift FROM stretches GROUP BY run_id, stretch
            ), slopes AS (
                SELECT *, (lead(shift) OVER next - shift) / nullif(lead(knot) OVER next - knot, 0) AS slope
                FROM knots WINDOW next AS (PARTITION BY run_id ORDER BY knot, shift)
            )
            SELECT run_id, knot, shift, coalesce(slope, 0) AS slope FROM slopes
            UNION ALL SELECT run_id, -1e9, arg_min(shift, knot), 0 FROM knots GROUP BY run_id""",
    )
    levelled = engine.store(
        "levelled",
        f"""SELECT feature_id, shown.run_id, precursor_id, recovered, rt - shift - slope * (rt - knot) AS rt,
                feature_id IN (SELECT feature_id FROM {anchors}) AS is_anchor
            FROM {shown} shown ASOF JOIN {drift} drift ON shown.run_id = drift.run_id AND rt >= knot""",
    )
    # The median of a precursor's sorted anchors, skipping the one at `place`, which is the run's own.
    return engine.store(
        "samples",
        f"""WITH own AS (
                SELECT run_id, precursor_id, row_number() OVER (PARTITION BY precursor_id ORDER BY rt) AS place
                FROM {levelled} WHERE is_anchor
            ), sorted AS (
                SELECT precursor_id, list_sort(list(rt)) AS times FROM {levelled} WHERE is_anchor GROUP BY ALL
            ), compared AS (
                SELECT *, len(times) - (place IS NOT NULL)::INT AS others, (others + 1) // 2 AS low,
                    others // 2 + 1 AS high, coalesce(place, len(times) + 1) AS skipped
                FROM {levelled} JOIN sorted USING (precursor_id) LEFT JOIN own USING (run_id, precursor_id)
            )
            SELECT rt - (times[low + (low >= skipped)::INT] + times[high + (high >= skipped)::INT]) / 2 AS x,
                recovered AS second
            FROM compared WHERE others > 0 AND (is_anchor OR recovered)""",
    )


def _link_scores(selection: Selection, alignment: Alignment) -> LinkScores:
    engine = selection.engine
    [stored] = alignment.links.read(Request(LINKS))
    links = engine.store(
        "links", f"SELECT DISTINCT * FROM {stored} WHERE feature_id <> -1 AND pep IS NOT NULL"
    )
    passes = " AND ".join(threshold.sql for threshold in link_thresholds(selection.config))
    scores, lowest, targets = engine.rows(f"""
        SELECT count(score), min(score) FILTER ({passes} AND target), count(*) FILTER ({passes} AND target)
        FROM {links}""")[0]
    # By score where there is one: `align` gives every decoy a PEP of 1.
    decoys = engine.count(
        f"{links} WHERE NOT target AND {f'score >= {literal(lowest)}' if scores else passes}"
    )
    samples = engine.store(
        "samples", f"SELECT {'score' if scores else 'pep'} AS x, NOT target AS second FROM {links}"
    )
    threshold = lowest if scores else min(selection.config.max_alignment_pep, 1.0)
    return LinkScores(_histogram(engine, samples, 0.001), not scores, threshold, targets, decoys)


def _histogram(engine: Engine, samples: Table, tail: float) -> Histogram | None:
    """Bin `samples` (x, second), between the outer `tail` quantiles of its two kinds."""
    kinds = engine.rows(f"""
        SELECT second, quantile_cont(x, [{tail}, 0.5, {1 - tail}]) FROM {samples}
        WHERE isfinite(x) AND second IS NOT NULL GROUP BY second""")
    if not kinds:
        return None
    low, high = min(q[0] for _, q in kinds), max(q[2] for _, q in kinds)
    if high - low < 1e-9:
        low, high = low - 0.5, high + 0.5
    width = (high - low) / _BINS
    counts = {
        (second, place): count
        for second, place, count in engine.rows(f"""
            SELECT second, least(greatest(floor((x - {literal(low)}) / {literal(width)}), 0), {_BINS - 1})::INT,
                count(*)
            FROM {samples} WHERE isfinite(x) GROUP BY ALL""")
    }
    first, second = ([counts.get((kind, i), 0) for i in range(_BINS)] for kind in (False, True))
    medians = {kind: quantiles[1] for kind, quantiles in kinds}
    edges = [low + i * width for i in range(_BINS + 1)]
    return Histogram(edges, first, second, (medians.get(False), medians.get(True)))
