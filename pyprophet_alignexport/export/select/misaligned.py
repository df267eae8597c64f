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
from .recovery import is_recovered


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


def find_misaligned(
    alignment: Alignment, config: ExportConfig, accepted: Table, features: Table
) -> Misaligned:
    """Hold the base ones of the chosen `features` to the `accepted` links."""
    engine = alignment.links.engine
    with engine.workspace() as kept:
        base = engine.view("base", f"FROM {features} WHERE NOT {is_recovered(config)}")
        tested = _tested(alignment, accepted, features, base)
        judged = engine.store("judged_runs", _trusted_runs(alignment, tested))
        contradicted = (
            f"SELECT feature_id FROM {tested} SEMI JOIN {judged} USING (run_id) WHERE NOT is_linked"
        )
        kept.append(engine.store("misaligned", contradicted))
        return Misaligned(kept[0], engine.count(judged))


def _tested(alignment: Alignment, accepted: Table, features: Table, base: Table) -> Table:
    """Return the `base` features of the linked precursors and runs, and for each whether it is_linked."""
    # One large join a statement: DuckDB cannot spill several at once in little memory.
    engine = alignment.links.engine
    # In our links it numbers the groups of `--align_within`. In ARYCAL's it numbers peaks.
    run_group = "alignment_id" if alignment.maker == "alignexport" else "0"
    ends = engine.store(
        "accepted_ends",
        f"""SELECT unnest([feature_id, reference_id]) AS feature_id, {run_group} AS run_group
            FROM {accepted} WHERE reference_id IN (SELECT feature_id FROM {base})""",
    )
    linked = engine.store(
        "linked_cells",
        f"SELECT run_id, precursor_id, run_group FROM {ends} JOIN {features} USING (feature_id)",
    )
    # A run that was left out of the alignment has no links, and so no group.
    runs = engine.store("linked_runs", f"SELECT DISTINCT run_id, run_group FROM {linked}")
    precursors = engine.store("linked_precursors", f"SELECT DISTINCT precursor_id, run_group FROM {linked}")
    return engine.view(
        "tested",
        f"""SELECT feature_id, run_id, precursor_id, feature_id NOT IN (FROM {_unlinked(alignment, base)}) AS is_linked
            FROM {base} JOIN {runs} USING (run_id) SEMI JOIN {precursors} USING (precursor_id, run_group)""",
    )


def _unlinked(alignment: Alignment, base: Table) -> Table:
    """Return the feature_id of the `base` features that are at neither end of a target link."""
    engine = alignment.links.engine
    request = Request(LINKS, ["feature_id", "reference_id"], [Equal("target", True)])
    with alignment.links.unstored(request) as links:
        ends = engine.store(
            "link_ends", f"SELECT unnest([feature_id, reference_id]) AS feature_id FROM ({links})"
        )
    return engine.store("unlinked", f"SELECT feature_id FROM {base} ANTI JOIN {ends} USING (feature_id)")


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
