"""What other thresholds of the links' PEP would recover."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ...core.options import ExportConfig
from ...core.sql import literal
from ...results.alignment import Alignment
from ...results.layout import Layout
from ..select.admitted import Needs
from ..select.selection import select


class Yield(NamedTuple):
    """At `threshold`: the features recovered, those of them exported, and the sum of the latter's PEPs."""

    threshold: float
    recovered: int
    exported: int
    expected_false: float


def sum_of_peps(where: str = "true") -> str:
    """Return SQL for the expected number of false links. A sum of decimals does not depend on the order."""
    return f"coalesce(sum(least(link_pep, 1)::DECIMAL(18, 12)) FILTER ({where}), 0)::DOUBLE"


def yields(
    layout: Layout, config: ExportConfig, alignment: Alignment, thresholds: Sequence[float]
) -> list[Yield]:
    """Select once with the largest of `thresholds`, and count what a table would have with each."""
    engine = layout.engine
    with engine.workspace():
        selection = select(layout, replace(config, max_alignment_pep=max(thresholds)), alignment, Needs())
        rows = engine.rows(f"""
            WITH recovered AS (
                SELECT link_pep, feature_id IN (SELECT feature_id FROM {selection.passing}) AS is_exported
                FROM {selection.admitted} WHERE recovered)
            SELECT threshold, count(link_pep), count(*) FILTER (is_exported), {sum_of_peps("is_exported")}
            FROM (SELECT unnest([{", ".join(map(literal, thresholds))}]) AS threshold)
            LEFT JOIN recovered ON link_pep < threshold
            GROUP BY threshold ORDER BY threshold""")
    return [Yield(*row) for row in rows]
