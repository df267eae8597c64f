"""The transitions of the exported features. They are most of a file, so they are read last."""

import logging

from ..core.engine import Table
from ..core.progress import step
from ..core.sql import digits, joined
from ..results.relations import TRANSITIONS, Equal, Request, Under
from .selection import Selection

logger = logging.getLogger(__name__)

_COLUMNS = ("feature_id", "transition_id", "area", "apex", "charge", "annotation")


def read_fragments(selection: Selection) -> Table:
    """Return the fragments of the exported features: feature_id, transition_id, area, apex, charge, annotation.

    Where transitions were scored, these are only the targets within `max_transition_pep`.
    """
    layout, peaks = selection.layout, selection.peaks
    step("Reading transitions")
    is_scored = "transition" in layout.contents.scores
    where: list[Equal | Under] = []
    if is_scored:
        where = [Equal("decoy", 0), Under("pep", selection.config.max_transition_pep)]
    [fragments] = layout.read(Request(TRANSITIONS, _COLUMNS, where), features=peaks)
    lacking = layout.engine.count(
        f"(SELECT DISTINCT feature_id FROM {peaks} ANTI JOIN {fragments} USING (feature_id))"
    )
    if lacking:
        logger.warning(
            "%s: %s exported feature(s) have no transitions%s.",
            layout.path,
            f"{lacking:,}",
            " within --max_transition_pep" if is_scored else "",
        )
    return fragments


def list_fragments(selection: Selection) -> Table:
    """Return feature_id, and the areas, apexes and annotations of its fragments as ``;`` lists."""
    engine, fragments = selection.engine, read_fragments(selection)

    def listed(text: str) -> str:
        return joined(f"list_transform(items, lambda item: {text})", ";")

    def query(batch: str) -> str:
        return f"""
            SELECT feature_id, {listed(digits("item.area"))} AS areas, {listed(digits("item.apex"))} AS apexes,
                {listed("item.annotation")} AS annotations
            FROM (
                SELECT feature_id, list_sort(list({{
                    id: transition_id, area: area, apex: apex, annotation: annotation}})) AS items
                FROM {fragments} WHERE {batch} GROUP BY feature_id)"""

    lists = engine.store_in_batches("fragment_lists", query, "feature_id", engine.count(fragments))
    engine.drop(fragments)
    return lists
