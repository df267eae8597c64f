"""The recovery rule: which features are base, and which come back through an accepted link."""

import logging
from typing import NamedTuple

from ...core.engine import Engine, Table
from ...core.options import ExportConfig
from ...core.sql import literal
from ...results.alignment import Alignment
from ...results.layout import Layout
from ...results.relations import FEATURES, LINKS, Equal, Request, Under

logger = logging.getLogger(__name__)

_LINK_COLUMNS = ("feature_id", "reference_id", "reference_rt", "alignment_id", "pep", "qvalue")
_DOUBLINGS = 14  # Enough for a chain through 16,000 runs.


class LinkCounts(NamedTuple):
    """Of the target links within the thresholds: how many were accepted, and held back by their reference."""

    accepted: int
    held_back: int


class Choice(NamedTuple):
    """The features that the rule admits."""

    features: Table  # Their feature_id.
    links: Table | None = None  # The accepted ones, with the columns of `LINKS` but target and score.
    counts: LinkCounts | None = None


def choose_features(layout: Layout, config: ExportConfig, alignment: Alignment | None) -> Choice:
    """Take the features that pass the q-value, and those that an accepted link leads to."""
    engine = layout.engine
    [base] = layout.read(Request(FEATURES, ["feature_id"], [Under("qvalue", config.max_rs_peakgroup_qvalue)]))
    if alignment is None:
        return Choice(base)

    good = _good_links(alignment, config, base)
    accepted = engine.view("accepted_links", f"SELECT * EXCLUDE (is_accepted) FROM {good} WHERE is_accepted")
    recovered = f"SELECT DISTINCT feature_id FROM {accepted} ANTI JOIN {base} USING (feature_id)"
    features = engine.store("chosen", f"FROM {base} UNION ALL {recovered}")
    count = engine.count(accepted)
    counts = LinkCounts(count, engine.count(good) - count)
    engine.drop(base)
    # A merged file holds the references of its links, but some files of an experiment may not.
    if counts.held_back and (len(layout.paths) > 1 or len(layout.contents.runs) == 1):
        _warn_of_absent_references(layout, f"(FROM {good} WHERE NOT is_accepted)")
    return Choice(features, accepted, counts)


def is_recovered(config: ExportConfig) -> str:
    """Return the condition, on its qvalue, that a chosen feature is not base."""
    return f"NOT coalesce(qvalue < {literal(config.max_rs_peakgroup_qvalue)}, false)"


def link_thresholds(config: ExportConfig) -> list[Under]:
    """Return the conditions that a link's scores must meet."""
    limits = {"pep": config.max_alignment_pep, "qvalue": config.max_alignment_qvalue}
    return [Under(column, limit) for column, limit in limits.items() if limit is not None]


def _good_links(alignment: Alignment, config: ExportConfig, base: Table) -> Table:
    """Return the target links within the thresholds, and for each whether it is_accepted."""
    engine = alignment.links.engine
    is_accepted = "true"
    if config.require_confident_reference and alignment.has_reference:
        is_accepted = f"reference_id IN (SELECT feature_id FROM {base})"
    request = Request(LINKS, _LINK_COLUMNS, [Equal("target", True), *link_thresholds(config)])
    with engine.workspace() as kept, alignment.links.unstored(request) as links:
        good = engine.store(
            "good_links",
            f"""SELECT *, {is_accepted} AS is_accepted FROM (
                    SELECT DISTINCT feature_id, nullif(reference_id, -1) AS reference_id,
                        if(reference_id = -1, NULL, reference_rt) AS reference_rt, alignment_id, pep, qvalue
                    FROM ({links}) WHERE feature_id <> -1)""",
        )
        kept.append(good)
    return good


def _warn_of_absent_references(layout: Layout, held_back: str) -> None:
    """Warn if one of the links that were `held_back` leads to a feature of the input from one that is not there."""
    engine = layout.engine
    with engine.workspace():
        ends = engine.store(
            "ends", f"SELECT unnest([feature_id, reference_id]) AS feature_id FROM {held_back}"
        )
        [known] = layout.read(Request(FEATURES, ["feature_id"], unique=False), features=ends)
        if engine.has_rows(
            f"{held_back} WHERE feature_id IN (FROM {known}) AND reference_id NOT IN (FROM {known})"
        ):
            logger.warning(
                "%s: the references of some links are elsewhere, in runs that this input lacks, so those links "
                "recover nothing. Give all files of the experiment to --in.",
                layout.path,
            )


def describe_links(engine: Engine, links: Table, features: Table, *, all_columns: bool) -> Table:
    """Return, for each of `features` that is in one of the accepted `links`, its best link_pep and link_qvalue.

    With `all_columns` there are also link_reference, link_reference_rt, and link_group: a number
    that a reference shares with the features that are linked to it, directly or through others.
    """
    if not all_columns:
        return engine.store(
            "best_links",
            f"SELECT feature_id, min(pep) AS link_pep, min(qvalue) AS link_qvalue FROM {links} GROUP BY ALL",
        )
    grouped = engine.store(
        "grouped_links",
        f"""SELECT link.*, dense_rank() OVER (
                ORDER BY precursor_id, alignment_id, if(alignment_id IS NULL, reference_id, NULL)
            ) AS group_id
            FROM {links} link JOIN {features} USING (feature_id)""",
    )
    best = engine.store(
        "best_links",
        f"""WITH best AS (
                SELECT * FROM {grouped} QUALIFY row_number() OVER (
                    PARTITION BY feature_id ORDER BY pep, qvalue, alignment_id, reference_id, reference_rt
                ) = 1
            ), reference AS (
                SELECT reference_id AS feature_id, min(group_id) AS first_group FROM {grouped}
                WHERE reference_id IS NOT NULL GROUP BY ALL
            )
            SELECT feature_id, coalesce(group_id, first_group) AS link_group, reference_id AS link_reference,
                reference_rt AS link_reference_rt, pep AS link_pep, qvalue AS link_qvalue
            FROM best FULL JOIN reference USING (feature_id)""",
    )
    engine.drop(grouped)
    return _join_chains(engine, best)


def _join_chains(engine: Engine, best: Table) -> Table:
    """Give each feature the group of the reference that its chain of links ends in.

    Each round follows twice as many links as the last. A chain that ends in a loop takes the loop's lowest group.
    """
    apart = f"""{best} link JOIN {best} reference ON link.link_reference = reference.feature_id
        WHERE link.link_group <> reference.link_group"""
    if not engine.count(apart):
        return best
    paths = engine.store(
        "paths",
        f"SELECT feature_id, coalesce(link_reference, feature_id) AS reached, link_group AS lowest FROM {best}",
    )
    for _ in range(_DOUBLINGS):
        shorter = paths
        paths = engine.store(
            "paths",
            f"""SELECT here.feature_id, there.reached, least(here.lowest, there.lowest) AS lowest
                FROM {paths} here JOIN {paths} there ON here.reached = there.feature_id""",
        )
        engine.drop(shorter)
    return engine.store(
        "best_links",
        f"""SELECT link.* REPLACE (last.lowest AS link_group)
            FROM {best} link JOIN {paths} path USING (feature_id)
            JOIN {paths} last ON path.reached = last.feature_id""",
    )
