"""The transitions of the exported features. They are most of a file, so they are read last."""

import logging

from ...core.engine import Table
from ...core.progress import step
from ...core.sql import digits, joined, literal
from ...results.relations import TRANSITIONS, Equal, Request, Under
from ..select.selection import Selection

logger = logging.getLogger(__name__)

_COLUMNS = ("feature_id", "transition_id", "area", "apex", "charge", "annotation")
# PyProphet's Parquet files lack the first flag, and OpenSWATH's libraries set the two alike.
_QUANTIFIES = "(coalesce(quantifying, detecting, 1) <> 0)"


def quantifying_fragments(selection: Selection, *, named: bool) -> Table:
    """Return the fragments to quantify by: feature_id, transition_id, area; if `named`, charge and annotation too.

    These are the library's quantifying transitions, less any that was scored and failed. A precursor that has
    none falls back on those that a table would list. A decoy transition never counts for a target.
    """
    layout = selection.layout
    engine = selection.engine
    limit = literal(selection.config.max_transition_pep)
    step("Reading transitions")
    is_scored = "transition" in layout.contents.scores
    columns = ["feature_id", "transition_id", "area", *(["charge", "annotation"] if named else [])]
    request = Request(
        TRANSITIONS, [*columns, "decoy", "detecting", "quantifying", *(["pep"] if is_scored else [])]
    )
    [fragments] = layout.read(request, features=selection.peaks)
    has_failed, has_passed = (
        (f"coalesce(pep >= {limit}, false)", f"pep < {limit}") if is_scored else ("false", "true")
    )
    if engine.count(f"{fragments} WHERE decoy <> 0 OR NOT {_QUANTIFIES} OR {has_failed}"):
        features = f"(SELECT DISTINCT feature_id, precursor_id, decoy AS is_decoy FROM {selection.peaks})"
        own = f"(FROM {fragments} JOIN {features} USING (feature_id) WHERE is_decoy = 1 OR coalesce(decoy, 0) = 0)"
        precursors = engine.store(
            "precursors",
            f"SELECT precursor_id, NOT bool_or({_QUANTIFIES}) AS falls_back FROM {own} GROUP BY ALL",
        )
        fragments = engine.view(
            "fragments",
            f"""FROM {own} JOIN {precursors} USING (precursor_id)
                WHERE if(falls_back, {has_passed}, {_QUANTIFIES} AND NOT {has_failed})""",
            columns,
        )
        if falling_back := engine.count(f"{precursors} WHERE falls_back"):
            logger.warning(
                "%s: %s precursor(s) have no quantifying transitions, so their other target transitions are used.",
                layout.path,
                f"{falling_back:,}",
            )
    _warn_of_bare_features(selection, fragments)
    return engine.view("fragments", f"FROM {fragments}", columns)


def _listed_fragments(selection: Selection) -> Table:
    """Return all fragments of the exported features, or where they were scored, the targets that passed."""
    step("Reading transitions")
    where: list[Equal | Under] = []
    if "transition" in selection.layout.contents.scores:
        where = [Equal("decoy", 0), Under("pep", selection.config.max_transition_pep)]
    [fragments] = selection.layout.read(Request(TRANSITIONS, _COLUMNS, where), features=selection.peaks)
    _warn_of_bare_features(selection, fragments)
    return fragments


def _warn_of_bare_features(selection: Selection, fragments: Table) -> None:
    bare = f"(SELECT DISTINCT feature_id FROM {selection.peaks} ANTI JOIN {fragments} USING (feature_id))"
    if count := selection.engine.count(bare):
        logger.warning(
            "%s: %s exported feature(s) have no transitions%s.",
            selection.layout.path,
            f"{count:,}",
            " within --max_transition_pep" if "transition" in selection.layout.contents.scores else "",
        )


def list_fragments(selection: Selection) -> Table:
    """Return feature_id, and the areas, apexes and annotations of its fragments as ``;`` lists."""
    engine = selection.engine
    fragments = _listed_fragments(selection)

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

    rows = engine.count(fragments)
    engine.budget.hand_back(rows)
    lists = engine.store_in_batches("fragment_lists", query, "feature_id", rows)
    engine.drop(fragments)
    return lists
