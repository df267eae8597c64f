"""How an alignment's target links score against its decoy links. DuckDB counts them, so none is held."""

from dataclasses import dataclass

from ...core.engine import Engine, Table
from ...core.sql import literal
from ...results.alignment import Alignment
from ...results.relations import FEATURES, LINKS, PRECURSORS, Request
from ..select.recovery import link_thresholds
from ..select.selection import Selection

_BINS = 50


@dataclass(frozen=True)
class Histogram:
    """For each kind of value that occurs, its counts between `edges`. Values beyond count in the end bins."""

    edges: list[float]
    counts: dict[str, list[int]]


def count_histogram(engine: Engine, samples: Table | str, tail: float) -> Histogram | None:
    """Bin the columns ``x`` and ``kind`` of `samples`, between the outermost `tail` quantiles of the kinds."""
    finite = f"{samples} WHERE isfinite(x)"
    quantiles = dict(
        engine.rows(f"SELECT kind, quantile_cont(x, [{tail}, {1 - tail}]) FROM {finite} GROUP BY kind")
    )
    if not quantiles:
        return None
    low = min(each[0] for each in quantiles.values())
    high = max(each[1] for each in quantiles.values())
    if high - low < 1e-9:
        low = low - 0.5
        high = high + 0.5
    width = (high - low) / _BINS
    place = f"least(greatest(floor((x - {literal(low)}) / {literal(width)}), 0), {_BINS - 1})::INT"
    counts = {kind: [0] * _BINS for kind in quantiles}
    for kind, index, count in engine.rows(f"SELECT kind, {place}, count(*) FROM {finite} GROUP BY ALL"):
        counts[kind][index] = count
    edges = [low + i * width for i in range(_BINS + 1)]
    return Histogram(edges, counts)


@dataclass(frozen=True)
class LinkScores:
    """Counts of links, and their scores. Where links have no score, their PEP stands in."""

    histogram: Histogram | None  # Of the targets that are passing or failing the cuts, and the decoys.
    is_pep: bool
    lowest_passing_score: float | None  # Where the links have scores, and any target passes.
    targets: int
    targets_passing: int
    decoys: int
    decoys_passing: int  # With that score or more, or where there are no scores, within the thresholds.


def link_scores(selection: Selection, alignment: Alignment) -> LinkScores:
    """Count the scored links. Of those that `align` made, only the ones that its error rates are about."""
    engine = selection.engine
    [stored] = alignment.links.read(Request(LINKS))
    # A row may repeat. But decoys without a feature, with the id -1, can differ in nothing that is read.
    links = f"""(
        SELECT DISTINCT * FROM {stored} WHERE feature_id <> -1
        UNION ALL FROM {stored} WHERE feature_id = -1 AND NOT target)"""
    if alignment.maker == "alignexport":
        links += f" SEMI JOIN {_weak_features(selection, stored)} USING (feature_id)"
    within = " AND ".join(threshold.sql for threshold in link_thresholds(selection.config))
    scored = engine.store(
        "scored_links",
        f"""SELECT score, pep, coalesce({within}, false) AS passes, target
            FROM {links} WHERE pep IS NOT NULL AND target IS NOT NULL""",
    )
    has_scores, lowest, targets, targets_passing, decoys = engine.rows(f"""
        SELECT count(score) > 0, min(score) FILTER (target AND passes), count(*) FILTER (target),
            count(*) FILTER (target AND passes), count(*) FILTER (NOT target)
        FROM {scored}""")[0]
    does_as_well = f"score >= {literal(lowest)}" if has_scores else "passes"
    samples = f"""(
        SELECT {"score" if has_scores else "pep"} AS x,
            CASE WHEN NOT target THEN 'decoy' WHEN passes THEN 'passing' ELSE 'failing' END AS kind
        FROM {scored})"""
    return LinkScores(
        histogram=count_histogram(engine, samples, 0.001),
        is_pep=not has_scores,
        lowest_passing_score=lowest,
        targets=targets,
        targets_passing=targets_passing,
        decoys=decoys,
        decoys_passing=engine.count(f"{scored} WHERE NOT target AND {does_as_well}"),
    )


def _weak_features(selection: Selection, links: Table) -> Table:
    """Return the linked features that recovery could add: not base, and not of a decoy precursor."""
    engine = selection.engine
    not_base = engine.store(
        "not_base",
        f"""SELECT DISTINCT feature_id FROM {links}
            ANTI JOIN (FROM {selection.admitted} WHERE NOT recovered) USING (feature_id)""",
    )
    features, precursors = selection.layout.read(
        Request(FEATURES, ["feature_id", "precursor_id"]), Request(PRECURSORS), features=not_base
    )
    return engine.store(
        "weak_features",
        f"SELECT feature_id FROM {features} ANTI JOIN (FROM {precursors} WHERE decoy = 1) USING (precursor_id)",
    )
