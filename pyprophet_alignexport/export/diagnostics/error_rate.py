"""Say how many of the recovered features should be false, and what other cuts would recover."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ...core.options import USUAL_ALIGNMENT_QVALUE, ExportConfig
from ...core.sql import literal
from ...results.alignment import Alignment, sum_of_peps
from ...results.layout import Layout
from ..select.admitted import Needs
from ..select.selection import Selection, select
from .funnel import Funnel

logger = logging.getLogger(__name__)

HIGH_FALSE_SHARE = 0.1
_FEW_FILLED = 0.02  # As a share of the empty cells, or of the full ones if those are fewer.


def log_error_rate(selection: Selection, alignment: Alignment, funnel: Funnel) -> None:
    """Log the expected number of false recoveries. Too many is a warning, and too few recoveries a hint."""
    recovered = funnel.exported.recovered
    false = funnel.expected_false
    if recovered:
        estimate = (
            f"By the links' PEPs, about {rounded_count(false)} of the {recovered:,} recovered features are "
            f"expected to be false ({false / recovered:.1%})."
        )
        if alignment.maker == "arycal":
            estimate += " PyProphet's PEPs are about all links, and can be too low for these."
        is_high = false > HIGH_FALSE_SHARE * recovered
        if is_high:
            logger.warning("%s %s", estimate, stricter_cut(selection, alignment))
        else:
            logger.info("%s", estimate)
        logger.info("False means the wrong peak. That share says nothing of how accurate the quantities are.")
        if is_high:
            return
    if funnel.cells.recovered < _FEW_FILLED * min(funnel.empty_cells, funnel.cells.base):
        links = ", once `alignexport align` has stored the links" if selection.config.align else ""
        logger.info(
            "This cut fills almost no empty cells. `alignexport inspect` shows what others would recover%s.",
            links,
        )


def stricter_cut(selection: Selection, alignment: Alignment) -> str:
    """Return advice: the loosest of some cuts at which the expected false share is not high."""
    cuts = [("pep", step / 100) for step in range(100, 0, -1)]
    # Other programs' q-values are about all links, most of which lead to confident peaks.
    if alignment.maker == "alignexport":
        cuts.insert(0, ("qvalue", USUAL_ALIGNMENT_QVALUE))
    options = ", ".join(
        f"({place}, {literal(measure)}, {literal(cut)})" for place, (measure, cut) in enumerate(cuts)
    )
    best = selection.engine.rows(f"""
        WITH recovered AS (SELECT DISTINCT feature_id, link_pep, link_qvalue FROM {selection.peaks} WHERE recovered),
        alike AS (
            SELECT floor(link_pep * 100) / 100 AS pep, link_qvalue < {literal(USUAL_ALIGNMENT_QVALUE)} AS is_usual,
                count(*) AS features, sum(link_pep) AS false_ones
            FROM recovered GROUP BY ALL)
        SELECT measure, cut, sum(features) FROM (VALUES {options}) cuts(place, measure, cut)
        JOIN alike ON if(measure = 'pep', pep < cut, is_usual)
        GROUP BY place, measure, cut HAVING sum(false_ones) <= {HIGH_FALSE_SHARE} * sum(features)
        ORDER BY place LIMIT 1""")
    for measure, cut, count in best:
        option = f"--max_alignment_{measure} {cut:g}"
        return f"{option} would keep that under {HIGH_FALSE_SHARE:.0%}, and recover about {count:,}."
    remedy = "leave out --align" if selection.config.align else "use --align, or --no-use_alignment"
    return f"No cut keeps that under {HIGH_FALSE_SHARE:.0%}; {remedy}."


def rounded_count(count: float) -> str:
    return f"{count:,.1f}" if count < 100 else f"{count:,.0f}"


class Yield(NamedTuple):
    """At `threshold`: the features recovered, those of them exported, and the sum of the latter's PEPs."""

    threshold: float
    recovered: int
    exported: int
    expected_false: float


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
            SELECT threshold, count(link_pep), count(*) FILTER (is_exported),
                {sum_of_peps("link_pep", "is_exported")}
            FROM (SELECT unnest([{", ".join(map(literal, thresholds))}]) AS threshold)
            LEFT JOIN recovered ON link_pep < threshold
            GROUP BY threshold ORDER BY threshold""")
    return [Yield(*row) for row in rows]
