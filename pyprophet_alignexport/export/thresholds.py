"""What other alignment PEP thresholds would recover."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..config import ExportConfig
from ..readers.base import Alignment, Layout
from ..sql import literal
from .selection import select


@dataclass(frozen=True)
class Yield:
    """At `threshold`: the features recovered, those that pass the filters too, and the sum of the latter's PEPs."""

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
) -> list[Yield]:
    """Select once with the largest threshold, and count. This replaces the session's tables."""
    select(layout, replace(config, max_alignment_pep=max(thresholds)), alignment, genes=genes, brief=True)
    # Summed as decimals, whose total does not depend on the order.
    rows = layout.engine.rows(f"""
        SELECT threshold, count(link_pep), count(link_pep) FILTER (dropped_by IS NULL),
            coalesce(sum(least(link_pep, 1)::DECIMAL(18, 12)) FILTER (dropped_by IS NULL AND recovered), 0)::DOUBLE
        FROM (SELECT unnest([{", ".join(map(literal, thresholds))}]) AS threshold)
        LEFT JOIN (SELECT link_pep, dropped_by, recovered FROM judged WHERE recovered) ON link_pep < threshold
        GROUP BY threshold ORDER BY threshold""")
    return [Yield(*row) for row in rows]
