"""`--drop_misaligned`: find the base features that the alignment contradicts.

A base feature is contradicted if accepted links agree on where its precursor elutes, and it is at neither end
of any target link, however weak. It is then another species that scored well.
"""

from typing import NamedTuple

from ...core.engine import Table
from ...core.options import ExportConfig
from ...core.sql import literal
from ...results.alignment import Alignment
from ...results.relations import LINKS, Equal, Request


class Misaligned(NamedTuple):
    """The feature_id of the contradicted features, and how many runs could be judged."""

    features: Table
    judged_runs: int


def why_not_judged(alignment: Alignment | None, mode: str) -> str:
    """Return why no feature can be held to `alignment`, or empty text if they can."""
    if alignment is None:
        return "no alignment is in use"
    if not alignment.has_reference:
        return "the links name no reference feature"
    if mode == "peptidoform":
        return "the peptidoforms of a precursor may elute apart, and the alignment follows only one"
    return ""


def judges(config: ExportConfig, alignment: Alignment | None, mode: str) -> bool:
    """Tell whether contradicted features are to be dropped, and can be found."""
    return config.drop_misaligned and not why_not_judged(alignment, mode)


def find_misaligned(alignment: Alignment, accepted: Table, chosen: Table, features: Table) -> Misaligned:
    """Hold the base features to the `accepted` links.

    `chosen` says which feature_id is recovered, and `features` has each one's run_id and precursor_id.
    """
    engine = alignment.links.engine
    base = f"(FROM {features} JOIN {chosen} USING (feature_id) WHERE NOT recovered)"
    # In our links it numbers the groups of `--align_within`. In ARYCAL's it numbers peaks.
    run_group = "alignment_id" if alignment.maker == "alignexport" else "0"
    linked_cells = engine.store(
        "linked_cells",
        f"""SELECT DISTINCT run_id, precursor_id, run_group FROM (
                SELECT unnest([feature_id, reference_id]) AS feature_id, {run_group} AS run_group
                FROM {accepted} WHERE reference_id IN (SELECT feature_id FROM {base}))
            JOIN {features} USING (feature_id)""",
    )
    # A run that was left out of the alignment has no links, and so no group.
    tested = engine.store(
        "tested",
        f"""SELECT feature_id, run_id, precursor_id, feature_id IN (FROM {_link_ends(alignment)}) AS is_linked
            FROM {base} JOIN (SELECT DISTINCT run_id, run_group FROM {linked_cells}) USING (run_id)
            SEMI JOIN {linked_cells} USING (precursor_id, run_group)""",
    )
    judged = engine.store("judged_runs", _trusted_runs(alignment, tested))
    contradicted = f"SELECT feature_id FROM {tested} SEMI JOIN {judged} USING (run_id) WHERE NOT is_linked"
    return Misaligned(engine.store("misaligned", contradicted), engine.count(judged))


def _link_ends(alignment: Alignment) -> Table:
    request = Request(LINKS, ["feature_id", "reference_id"], [Equal("target", True)])
    with alignment.links.unstored(request) as links:
        return alignment.links.engine.store(
            "link_ends",
            f"""SELECT DISTINCT id FROM (SELECT unnest([feature_id, reference_id]) AS id FROM ({links}))
                WHERE id IS NOT NULL""",
        )


def _trusted_runs(alignment: Alignment, tested: Table) -> str:
    """Return SQL for the runs whose curve is not in doubt.

    Where the alignment does not say which those are, it must agree with most of a run's confident precursors.
    """
    if alignment.doubtful_runs is not None:
        doubtful = ", ".join(map(literal, sorted(alignment.doubtful_runs)))
        return f"SELECT DISTINCT run_id FROM {tested} WHERE NOT list_contains([{doubtful}]::BIGINT[], run_id)"
    return f"""
        SELECT run_id FROM (SELECT run_id, precursor_id, bool_or(is_linked) AS agrees FROM {tested} GROUP BY ALL)
        GROUP BY run_id HAVING 2 * count(*) FILTER (agrees) > count(*)"""
