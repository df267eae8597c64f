"""The chance that a candidate is the same species as its precursor's members."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Arrays, Floats, Ints, best, number, take, total
from .classifier import Classifier, learn
from .error_rates import PEPCurve, fit_mixture

_PENALTY = 20.0
_SUREST = 1e-4


@dataclass(frozen=True)
class LinkModel:
    """A classifier of candidates, and the PEP of one candidate alone at each score."""

    classifier: Classifier
    peps: PEPCurve


def learn_links(sample: Arrays, training: Ints) -> LinkModel:
    """Learn from weak candidates and decoys, with their evidence, precursor_id, run and whether `moved`.

    The classifier is fitted on the `training` rows, and the PEPs on all. Both hold whole cells, in order.
    """
    some = take(sample, training)
    decoy, cell = some["moved"], number(some["precursor_id"], some["run"])

    def weigh(rows: Ints, scores: Floats) -> Floats:
        """A doubtful target teaches little: its weight is the square of its chance."""
        false = decoy[rows]
        odds = np.where(false, 0, _odds(fit_mixture(scores, false)(scores)))
        chance = odds / (1 + total(cell[rows], odds, 0)[cell[rows]])
        return np.where(false, np.mean(~false) / np.mean(false), chance**2)

    classifier = learn(some["evidence"], decoy, some["precursor_id"], weigh, penalty=_PENALTY)
    return LinkModel(
        classifier, fit_mixture(classifier(sample["evidence"], sample["precursor_id"]), sample["moved"])
    )


def choose_links(candidates: Arrays, evidence: Floats, model: LinkModel) -> Arrays:
    """Return the best candidate and the best decoy of each cell, with its link_score.

    `odds` are those of its being true, and `cell_odds` the sum over the cell. At most one is true, so its
    chance is odds / (1 + cell_odds): two good candidates make each other doubtful.
    """
    cell, moved = number(candidates["owner"], candidates["run"]), candidates["moved"]
    scores = model.classifier(evidence, candidates["precursor_id"])
    odds = np.where(moved, 0, _odds(model.peps(scores)))
    rows = np.sort(np.concatenate([best(cell, scores, moved == label) for label in (False, True)]))
    scored = {"link_score": scores, "odds": odds, "cell_odds": total(cell, odds, 0)[cell]}
    return take(candidates | scored, rows)


def match_peps(links: Arrays, run_odds: Floats | float = 1.0) -> Floats:
    """Return the chance that each link is not its members' species, given its run's odds of an empty cell."""
    peps: Floats = 1 - links["odds"] / (run_odds + links["cell_odds"])
    return peps


def _odds(peps: Floats) -> Floats:
    return 1 / np.clip(peps, _SUREST, 1 - _SUREST) - 1
