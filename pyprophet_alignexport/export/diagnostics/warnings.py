"""Warn of thresholds that were given, but that nothing in the input can be held to."""

import logging

from ...core.options import is_given
from ...results.relations import LEVELS
from ..select.selection import Selection

logger = logging.getLogger(__name__)


def warn_of_unused_thresholds(selection: Selection) -> None:
    for option, reason in _why_unused(selection).items():
        if is_given(getattr(selection.config, option)):
            logger.warning("%s: --%s cannot apply, because %s.", selection.layout.path, option, reason)


def _why_unused(selection: Selection) -> dict[str, str]:
    contents, config = selection.layout.contents, selection.config
    reasons = {}
    for level in LEVELS:
        option = f"max_global_{level}_qvalue"
        if (level, "global") not in contents.contexts:
            reasons[option] = (
                f"it has no global {level} scores; `pyprophet infer {level} --context global` adds them"
            )
        elif (level, "global") not in selection.contexts:
            reasons[option] = "it holds small molecules" if getattr(config, level) else f"of --no-{level}"
    if not selection.needs.genes:
        reasons["max_global_gene_qvalue"] = "this is not a matrix of --level gene"
    if selection.mode == "unscored":
        reasons["max_rs_peakgroup_qvalue"] = "its peak groups have no scores"
    if selection.peptidoforms is None:
        reasons["ipf_max_peptidoform_pep"] = (
            "of --ipf disable" if "ipf" in contents.scores else "it has no IPF scores"
        )
    if "transition" not in contents.scores:
        reasons["max_transition_pep"] = "its transitions have no scores"
    if selection.alignment is None:
        reasons |= dict.fromkeys(("max_alignment_pep", "max_alignment_qvalue"), "no alignment is in use")
    return reasons
