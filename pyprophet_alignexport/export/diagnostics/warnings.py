"""Thresholds that nothing in the input can be held to: say so, lest they pass for applied."""

import logging

from ...core.options import QuantConfig, is_given
from ...results.relations import LEVELS
from ..select.misaligned import why_not_judged
from ..select.selection import Selection

logger = logging.getLogger(__name__)


def warn_of_unused_thresholds(selection: Selection) -> None:
    """Warn of each that was given. Of the defaults, name those that a user counts on and the file cannot serve."""
    config = selection.config
    contents = selection.layout.contents
    for option, reason in not_applied(selection).items():
        if is_given(getattr(config, option)):
            logger.warning("%s: --%s cannot apply, because %s.", selection.layout.path, option, reason)
    skipped = [
        level
        for level in LEVELS
        if getattr(config, level)
        and (level != "gene" or selection.needs.genes)
        and (level, "global") not in contents.contexts
        and not is_given(getattr(config, f"max_global_{level}_qvalue"))
    ]
    if skipped and not contents.compounds:
        logger.info(
            "Not applied: the global %s q-value filter%s. The file has no such scores; `pyprophet infer` adds them.",
            " and ".join(skipped),
            "s" if len(skipped) > 1 else "",
        )


def tell_of_unjudged_runs(selection: Selection) -> None:
    """Say where `--drop_misaligned` could not do its work. With `export quant` nobody asked for it by name."""
    config = selection.config
    if not config.drop_misaligned:
        return
    reason = why_not_judged(selection.alignment, selection.mode)
    unjudged = len(selection.layout.contents.runs) - selection.judged_runs
    if reason or not selection.judged_runs:
        level = logging.INFO if isinstance(config, QuantConfig) else logging.WARNING
        reason = reason or "no run has accepted links and a curve to trust"
        logger.log(level, "%s: --drop_misaligned cannot apply, because %s.", selection.layout.path, reason)
    elif unjudged:
        logger.info(
            "--drop_misaligned did not judge %s run(s), which have no accepted link or a doubtful curve.",
            f"{unjudged:,}",
        )


def not_applied(selection: Selection) -> dict[str, str]:
    """Return the thresholds that did not apply, given or not, each with the reason: what follows "because"."""
    contents = selection.layout.contents
    config = selection.config
    reasons = {}
    for level in LEVELS:
        option = f"max_global_{level}_qvalue"
        if (level, "global") not in contents.contexts:
            reasons[option] = (
                f"it has no global {level} scores; `pyprophet infer {level} --context global` adds them"
            )
        elif level == "gene" and selection.needs.gene_names and config.gene:
            continue
        elif (level, "global") not in selection.contexts:
            reasons[option] = "it holds small molecules" if getattr(config, level) else f"of --no-{level}"
    if not (selection.needs.genes or selection.needs.gene_names):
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
