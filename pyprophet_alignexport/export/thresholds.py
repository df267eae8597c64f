"""What other alignment PEP thresholds would recover."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..core.options import ExportConfig
from ..core.sql import literal
from ..results.layout import Alignment, Layout
from .selection import BEST_FIRST, select


@dataclass(frozen=True)
class Yield:
    """At `threshold`: the features recovered, those of them exported, and the sum of the latter's PEPs."""

    threshold: float
    recovered: int
    exported: int
    expected_false: float


def yields(
    layout: Layout,
    config: ExportConfig,
    alignment: Alignment,
    thresholds: Sequence[float],
    *,
    genes: bool = False,
    best_only: bool = False,
) -> list[Yield]:
    """Select once with the largest threshold, and count. This replaces the session's tables."""
    select(layout, replace(config, max_alignment_pep=max(thresholds)), alignment, genes=genes, brief=True)
    # A feature is its cell's best only until the threshold admits a better one. Base ones are always in.
    ousted = f"""min(if(recovered, link_pep, -1)) OVER (
        {BEST_FIRST} ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)"""
    layout.engine.table(
        "spans",
        f"""SELECT link_pep, until FROM judged LEFT JOIN (
                SELECT feature_id, max(coalesce(ousted, 'inf')) AS until
                FROM (SELECT feature_id, {ousted if best_only else "NULL::DOUBLE"} AS ousted FROM passing)
                GROUP BY feature_id) USING (feature_id)
            WHERE recovered""",
    )
    # Summed as decimals, whose total does not depend on the order.
    rows = layout.engine.rows(f"""
        SELECT threshold, count(link_pep), count(*) FILTER (threshold <= until),
            coalesce(sum(least(link_pep, 1)::DECIMAL(18, 12)) FILTER (threshold <= until), 0)::DOUBLE
        FROM (SELECT unnest([{", ".join(map(literal, thresholds))}]) AS threshold)
        LEFT JOIN spans ON link_pep < threshold
        GROUP BY threshold ORDER BY threshold""")
    return [Yield(*row) for row in rows]
