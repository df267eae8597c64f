"""Decide which alignment an export recovers with, and tell the user what is amiss with it."""

import logging
from collections.abc import Callable

from ...core.errors import InputError
from ...core.options import ExportConfig
from ...results.alignment import Alignment, UnusableAlignment
from ...results.consistency import warn_of_different_link_scores
from ...results.layout import Layout
from ...results.opening import open_alignment
from ...results.relations import FEATURES, LINKS, Request

logger = logging.getLogger(__name__)


def find_alignment(layout: Layout, config: ExportConfig) -> Alignment | UnusableAlignment | None:
    """Return the alignment that `config` names, or else the input's own."""
    found = layout.find_alignment() if config.alignment is None else open_alignment(config.alignment, layout)
    if isinstance(found, Alignment):
        warn_of_different_link_scores(found)
    return found


def alignment_to_use(
    layout: Layout, config: ExportConfig, find: Callable[[], Alignment | UnusableAlignment | None]
) -> Alignment | None:
    """Return the stored alignment that an export recovers with, and log why if there is none.

    `find` gives the result of `find_alignment`, and is called only if the options want one.
    """
    if not config.use_alignment or layout.contents.unscored:
        cause = "the features have no scores" if config.use_alignment else "--no-use_alignment"
        log = logger.info if config.alignment is None else logger.warning
        log("Alignment: not used (%s).", cause)
        return None
    alignment = find()
    if alignment is None:
        logger.info(
            "Alignment: none found, so nothing is recovered. --align or `alignexport align` computes one."
        )
        return None
    if isinstance(alignment, UnusableAlignment):
        logger.warning("%s: nothing is recovered, because %s.", alignment.path, alignment.problem)
        return None
    check_qvalues(alignment, config)
    logger.info("Alignment: found in %s.", alignment.path)
    if alignment.base_qvalue not in (None, config.max_rs_peakgroup_qvalue):
        logger.warning(
            "%s: its error rates are for --max_rs_peakgroup_qvalue %s, and this export has %g; "
            "run `align` with that value.",
            alignment.path,
            alignment.base_qvalue,
            config.max_rs_peakgroup_qvalue,
        )
    if config.require_confident_reference and not alignment.has_reference:
        logger.warning(
            "%s: the links name no reference feature, so each is accepted on its score alone.", alignment.path
        )
    return alignment


def check_qvalues(alignment: Alignment, config: ExportConfig) -> None:
    if config.max_alignment_qvalue is not None and not alignment.has_qvalue:
        raise InputError(f"{alignment.path}: its links have no q-values for --max_alignment_qvalue")


def warn_if_foreign(layout: Layout, alignment: Alignment) -> bool:
    """Tell, with a warning, whether an alignment names none of the input's features. This reads all links."""
    engine = layout.engine
    with engine.workspace():
        [links] = alignment.links.read(Request(LINKS, ["feature_id"]))
        linked = engine.view("linked", f"FROM {links} WHERE feature_id <> -1")
        if not engine.count(linked):
            logger.warning("%s: holds no scored links, so nothing is recovered.", alignment.path)
            return True
        [known] = layout.read(Request(FEATURES, ["feature_id"], unique=False), features=linked)
        if engine.count(known):
            return False
    logger.warning(
        "%s: none of its links names a feature of %s. Is it from another experiment?",
        alignment.path,
        layout.path,
    )
    return True
