"""What other thresholds of the links' PEP would recover."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ...core.options import ExportConfig
from ...core.sql import literal
from ...results.alignment import Alignment
from ...results.layout import Layout
from ..select.admitted import Needs
from ..select.selection import BEST_FIRST, select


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
    layout: Layout,
    config: ExportConfig,
    alignment: Alignment,
    needs: Needs,
    thresholds: Sequence[float],
) -> list[Yield]:
    """Select once with the largest of `thresholds`, and count what each would give."""
    engine = layout.engine
    # A feature is its cell's best only until the threshold admits a better one. Base ones are always in.
    ousted = f"""min(if(recovered, link_pep, -1)) OVER (
        {BEST_FIRST} ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)"""
    with engine.workspace():
        loosest = replace(config, max_alignment_pep=max(thresholds))
        selection = select(layout, loosest, alignment, Needs(genes=needs.genes))
        spans = engine.store(
            "spans",
            f"""SELECT link_pep, until FROM {selection.admitted} LEFT JOIN (
                    SELECT feature_id, max(coalesce(ousted, 'inf')) AS until FROM (
                        SELECT feature_id, {ousted if needs.best_only else "NULL::DOUBLE"} AS ousted
                        FROM {selection.passing})
                    GROUP BY feature_id) USING (feature_id)
                WHERE recovered""",
        )
        rows = engine.rows(f"""
            SELECT threshold, count(link_pep), count(*) FILTER (threshold <= until),
                {sum_of_peps("threshold <= until")}
            FROM (SELECT unnest([{", ".join(map(literal, thresholds))}]) AS threshold)
            LEFT JOIN {spans} ON link_pep < threshold
            GROUP BY threshold ORDER BY threshold""")
    return [Yield(*row) for row in rows]
