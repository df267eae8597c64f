"""Histograms that DuckDB counts, so that a report never holds the values themselves."""

from dataclasses import dataclass

from ...core.engine import Engine, Table
from ...core.sql import literal

_BINS = 50


@dataclass(frozen=True)
class Histogram:
    """For each kind of value that occurs: its counts between `edges`, and its median.

    Values beyond the edges count in the end bins.
    """

    edges: list[float]
    counts: dict[str, list[int]]
    medians: dict[str, float]


def count_histogram(engine: Engine, samples: Table | str, tail: float) -> Histogram | None:
    """Bin the columns ``x`` and ``kind`` of `samples`, between the outermost `tail` quantiles of the kinds."""
    finite = f"{samples} WHERE isfinite(x)"
    quantiles = dict(
        engine.rows(f"SELECT kind, quantile_cont(x, [{tail}, 0.5, {1 - tail}]) FROM {finite} GROUP BY kind")
    )
    if not quantiles:
        return None
    low = min(each[0] for each in quantiles.values())
    high = max(each[2] for each in quantiles.values())
    if high - low < 1e-9:
        low = low - 0.5
        high = high + 0.5
    width = (high - low) / _BINS
    place = f"least(greatest(floor((x - {literal(low)}) / {literal(width)}), 0), {_BINS - 1})::INT"
    counts = {kind: [0] * _BINS for kind in quantiles}
    for kind, index, count in engine.rows(f"SELECT kind, {place}, count(*) FROM {finite} GROUP BY ALL"):
        counts[kind][index] = count
    edges = [low + i * width for i in range(_BINS + 1)]
    return Histogram(edges, counts, {kind: each[1] for kind, each in quantiles.items()})
