"""The recovery rule: which features are base, and which come back through an accepted link."""

import logging
from dataclasses import dataclass
from pathlib import Path

from ..core.engine import Engine, reading
from ..core.errors import InputError
from ..core.options import ExportConfig
from ..core.sql import literal
from ..results.layout import Alignment, Layout
from ..results.parquet.links import read_links

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class LinkCounts:
    """Of the target links within the thresholds: how many were accepted, and held back by their reference."""

    accepted: int
    held_back: int


def find_alignment(layout: Layout, config: ExportConfig) -> Alignment | None:
    """Return the alignment that `config` names, or else the input's own, usable or not."""
    if config.alignment is not None:
        return read_links(Path(config.alignment), layout.path, layout.engine)
    return layout.find_alignment()


def alignment_to_use(layout: Layout, config: ExportConfig) -> Alignment | None:
    """Return the alignment that an export recovers with, and log why if there is none."""
    if not config.use_alignment or layout.contents.unscored:
        cause = "the features have no scores" if config.use_alignment else "--no-use_alignment"
        log = logger.info if config.alignment is None else logger.warning
        log("Alignment: not used (%s).", cause)
        return None
    alignment = find_alignment(layout, config)
    if alignment is None:
        logger.info("Alignment: none found, so nothing is recovered. `alignexport align` computes one.")
        return None
    if alignment.problem:
        logger.warning("%s: nothing is recovered, because %s.", alignment.source, alignment.problem)
        return None
    check_qvalues(alignment, config)
    logger.info("Alignment: found in %s.", alignment.source)
    if alignment.base_qvalue not in (None, config.max_rs_peakgroup_qvalue):
        logger.warning(
            "%s: its error rates are for --max_rs_peakgroup_qvalue %s, and this export has %g; "
            "run `align` with that value.",
            alignment.source,
            alignment.base_qvalue,
            config.max_rs_peakgroup_qvalue,
        )
    if config.require_confident_reference and not alignment.has_reference:
        logger.warning(
            "%s: the links name no reference feature, so each is accepted on its score alone.",
            alignment.source,
        )
    return alignment


def check_qvalues(alignment: Alignment, config: ExportConfig) -> None:
    if config.max_alignment_qvalue is not None and not alignment.has_qvalue:
        raise InputError(f"{alignment.source}: its links have no q-values for --max_alignment_qvalue")


def load_links(layout: Layout, alignment: Alignment, name: str, sql: str) -> None:
    """Store the result of `sql`, which reads `alignment.links`, as the table `name`."""
    if alignment.source == layout.path:
        layout.load(name, sql)
    else:
        with reading(alignment.source):
            layout.engine.table(name, sql)


def choose_features(layout: Layout, config: ExportConfig, alignment: Alignment | None) -> LinkCounts | None:
    """Make the table ``selected``: feature_id, recovered. With an alignment, ``accepted`` has its links."""
    engine, cut = layout.engine, config.max_rs_peakgroup_qvalue
    if alignment:
        links = layout.links_under(alignment, config.max_alignment_pep)
        layout.prefetch(links, layout.scores_under(cut))
        load_links(layout, alignment, "good_links", _good_links(links, config))
    layout.load_per_run(
        "selected",
        lambda part: (
            f"""SELECT DISTINCT feature_id, false AS recovered
                FROM ({part.scores_under(cut)}) WHERE qvalue < {literal(cut)}"""
        ),
    )
    if alignment is None:
        return None

    is_trusted = "true"
    if config.require_confident_reference and alignment.has_reference:
        is_trusted = "reference_id IN (SELECT feature_id FROM selected)"
    engine.table("accepted", f"SELECT * FROM good_links WHERE {is_trusted}")
    recovered = "SELECT DISTINCT feature_id, true FROM accepted ANTI JOIN selected USING (feature_id)"
    engine.table("selected", recovered, append=True)
    accepted = engine.count("accepted")
    counts = LinkCounts(accepted, engine.count("good_links") - accepted)
    engine.run("DROP TABLE good_links")
    return counts


def _good_links(links: str, config: ExportConfig) -> str:
    max_qvalue = config.max_alignment_qvalue
    return f"""
        SELECT DISTINCT feature_id, nullif(reference_id, -1) AS reference_id,
            if(reference_id = -1, NULL, reference_rt) AS reference_rt, alignment_id, pep, qvalue
        FROM ({links})
        WHERE target AND feature_id <> -1 AND pep < {literal(config.max_alignment_pep)}
            AND {"true" if max_qvalue is None else f"qvalue < {literal(max_qvalue)}"}"""


def describe_links(engine: Engine, *, brief: bool) -> None:
    """Make the table ``linked``: each feature's best link and its group, or the group that it anchors.

    It needs ``accepted``, and ``owners`` for their precursors. With `brief`, it has only link_pep.
    """
    if brief:
        known = "accepted SEMI JOIN owners USING (feature_id)"
        engine.table("linked", f"SELECT feature_id, min(pep) AS link_pep FROM {known} GROUP BY ALL")
        engine.run("DROP TABLE accepted")
        return
    engine.table(
        "grouped",
        """SELECT accepted.*, dense_rank() OVER (
                ORDER BY precursor_id, alignment_id, if(alignment_id IS NULL, reference_id, NULL)
            ) AS group_id
            FROM accepted JOIN owners USING (feature_id)""",
    )
    engine.table(
        "linked",
        """WITH best AS (
                SELECT * FROM grouped QUALIFY row_number() OVER (
                    PARTITION BY feature_id ORDER BY pep, qvalue, alignment_id, reference_id, reference_rt
                ) = 1
            ), anchors AS (
                SELECT reference_id AS feature_id, min(group_id) AS anchored FROM grouped
                WHERE reference_id IS NOT NULL GROUP BY ALL
            )
            SELECT feature_id, coalesce(group_id, anchored) AS link_group, reference_id AS link_reference,
                reference_rt AS link_reference_rt, pep AS link_pep, qvalue AS link_qvalue
            FROM best FULL JOIN anchors USING (feature_id)""",
    )
    engine.run("DROP TABLE grouped; DROP TABLE accepted")


def warn_if_foreign(layout: Layout, alignment: Alignment) -> bool:
    """Tell, with a warning, whether an alignment names none of the input's features. It needs ``linked``."""
    engine = layout.engine
    if engine.count("linked"):
        return False
    ids = f"SELECT feature_id FROM ({alignment.links}) WHERE feature_id <> -1"
    load_links(layout, alignment, "link_ids", ids)
    layout.load(
        "shared_id", f"SELECT 1 FROM ({layout.feature_runs()}) SEMI JOIN link_ids USING (feature_id) LIMIT 1"
    )
    if not engine.count("link_ids"):
        logger.warning("%s: holds no scored links, so nothing is recovered.", alignment.source)
    elif not engine.count("shared_id"):
        logger.warning(
            "%s: none of its links names a feature of %s. Is it from another experiment?",
            alignment.source,
            layout.path,
        )
    return not engine.count("shared_id")
