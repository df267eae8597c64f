"""The transitions of the exported features. They are most of a file, so they are read last."""

import logging

from ..core.progress import step
from ..core.sql import digits, joined, literal
from .selection import Selection

logger = logging.getLogger(__name__)


def load_fragments(selection: Selection) -> int:
    """Make the table ``fragments`` for the features of ``peaks``, and return its size.

    It has feature_id, transition_id, area, apex, charge and annotation. Where transitions were scored,
    it holds only the targets within `max_transition_pep`.
    """
    layout, engine = selection.focused, selection.engine
    step("Reading transitions")
    is_scored = "transition" in layout.contents.scores
    passes = f"decoy = 0 AND pep < {literal(selection.config.max_transition_pep)}" if is_scored else "true"
    layout.load_per_run(
        "fragments",
        lambda part: (
            f"SELECT feature_id, transition_id, area, apex, charge, annotation "
            f"FROM ({part.transitions('peaks')}) WHERE {passes}"
        ),
        ["peaks"],
    )
    layout.make_unique("fragments", "feature_id, transition_id", "the feature and transition")
    lacking = engine.count("(SELECT DISTINCT feature_id FROM peaks ANTI JOIN fragments USING (feature_id))")
    if lacking:
        logger.warning(
            "%s: %s exported feature(s) have no transitions%s.",
            layout.path,
            f"{lacking:,}",
            " within --max_transition_pep" if is_scored else "",
        )
    return engine.count("fragments")


def list_fragments(selection: Selection) -> None:
    """Make the table ``fragment_lists``: feature_id, areas, apexes and annotations, as ``;`` lists."""
    rows = load_fragments(selection)

    def listed(text: str) -> str:
        return joined(f"list_transform(items, lambda item: {text})", ";")

    selection.engine.table_in_batches(
        "fragment_lists",
        lambda batch: (
            f"""SELECT feature_id, {listed(digits("item.area"))} AS areas, {listed(digits("item.apex"))} AS apexes,
                    {listed("item.annotation")} AS annotations
                FROM (
                    SELECT feature_id, list_sort(list({{
                        id: transition_id, area: area, apex: apex, annotation: annotation}})) AS items
                    FROM fragments WHERE {batch} GROUP BY feature_id)"""
        ),
        "feature_id",
        rows,
    )
    selection.engine.run("DROP TABLE fragments")
