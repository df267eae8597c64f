"""Choose each cell's link, and estimate the chance that it is wrong.

A link is right if its reference is the analyte and its peak group is the same species as the reference.
Decoy precursors tell the first chance and decoy links the second. An interference that recurs in every run
links perfectly, so decoy links alone would miss the errors that come from false references.
"""

import logging
from pathlib import Path

import numpy as np

from ..core.arrays import Columns, Floats, best, number, spread, take
from ..core.errors import InputError
from .classifier import cross_validated_scores
from .error_rates import fit_peps, odds_by_run, qvalues, with_odds

logger = logging.getLogger(__name__)

MIN_LINKS = 20
_MIN_DECOY_PRECURSORS = 50


def score_links(precursors: Columns, candidates: Columns, runs: int, path: Path) -> Columns:
    """Return the links, with their link_score, link_pep, reference_pep, pep, qvalue and reference.

    `counted` marks those that the q-values are about: weak peak groups of target precursors.
    """
    candidates = take(candidates, ~candidates["reference"])
    cell = number(candidates["precursor_id"], candidates["run"])
    contest, weak = 2 * cell + candidates["moved"], ~candidates["member"] & ~candidates["decoy"]
    contested = np.isin(cell, cell[candidates["member"]])
    training, moved = weak & ~contested, candidates["moved"]
    targets, decoys = (len(np.unique(cell[training & (moved == label)])) for label in (False, True))
    if min(targets, decoys) < MIN_LINKS:
        advice = "; a narrower --target_rt_tolerance leaves more decoys" * (targets >= MIN_LINKS)
        raise InputError(
            f"{path}: too few links to estimate an error rate: {targets:,} to weak peak groups and "
            f"{decoys:,} decoy links, where {MIN_LINKS} of each are needed{advice}"
        )
    evidence = candidates.pop("evidence")
    scores = cross_validated_scores(evidence, moved, candidates["precursor_id"], contest, training)
    # A decoy, like a weak peak group, has to beat its cell's member.
    to_beat = spread(cell[candidates["member"]], scores[candidates["member"]], len(cell))[cell]
    rows = best(contest, scores, candidates["member"] | ~(scores <= to_beat))
    links = take(candidates | {"link_score": scores, "weak": weak}, rows)
    links["counted"] = links["weak"] & ~links["moved"]

    reference = np.searchsorted(precursors["precursor_id"], links["precursor_id"])
    links["reference_id"], links["reference_rt"] = (precursors[n][reference] for n in ("feature_id", "rt"))
    links["reference_pep"] = _reference_peps(precursors, path)[reference]
    links["link_pep"] = _link_peps(links, runs)
    pep = links["link_pep"] + (1 - links["link_pep"]) * links["reference_pep"]
    # A decoy link is known to be wrong, and no reader that overlooks its label should accept it.
    links["pep"] = np.where(links["moved"], 1, pep)
    links["qvalue"] = np.where(links["moved"], 1, qvalues(pep, pep[links["counted"]]))
    return links


def _link_peps(links: Columns, runs: int) -> Floats:
    score, run, counted = links["link_score"], links["run"], links["counted"]
    peps = fit_peps(score[counted], score[links["weak"] & links["moved"]])(score)
    return with_odds(peps, odds_by_run(peps[counted], run[counted], runs)[run])


def _reference_peps(precursors: Columns, path: Path) -> Floats:
    decoy = precursors["decoy"]
    if np.count_nonzero(decoy) >= _MIN_DECOY_PRECURSORS:
        ids, everyone = precursors["precursor_id"], np.ones(len(decoy), bool)
        scores = cross_validated_scores(precursors["evidence"], decoy, ids, np.arange(len(ids)), everyone)
        return fit_peps(scores[~decoy], scores[decoy])(scores)
    cause = f"{path}: has fewer than {_MIN_DECOY_PRECURSORS} decoy precursors"
    if np.isnan(precursors["pep"][precursors["confident"]]).any():
        raise InputError(f"{cause} and lacks peak group PEPs, so the error rate of references is unknown")
    logger.info("%s, so the references' error rates come from their own PEPs, which is cautious.", cause)
    # The best of many runs has had many chances to score well by luck.
    share = np.where(precursors["confident"], precursors["confident_share"], 1)
    return with_odds(np.clip(precursors["pep"], 0, 1), 1 / share)
