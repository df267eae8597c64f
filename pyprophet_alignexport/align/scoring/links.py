"""The link model: the chance that a candidate is the same species as its track's members.

A candidate that is alone in its cell has the odds o = 1 / PEP - 1 of being so. At most one in a cell is, so

    chance = o / (1 + the sum of o over the cell)

and two good candidates make each other doubtful.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Flags, Floats, Ints, best, number, total
from ..records import Candidates, Evidence, Links, Record
from .classifier import Classifier, learn
from .peps import PEPCurve, fit_mixture

_PENALTY = 20.0
_SUREST = 1e-4


@dataclass(frozen=True)
class Examples(Record):
    """The weak candidates and decoy links of some whole cells, in order."""

    features: NDArray[np.float32]
    precursor_id: Ints
    run: Ints
    is_decoy_link: Flags
    is_for_training: Flags  # The classifier is fitted on these, and the PEPs on all.


@dataclass(frozen=True)
class LinkModel:
    """A classifier of candidates, and the PEP of one candidate alone at each score."""

    classifier: Classifier
    peps: PEPCurve


def learn_links(examples: Examples, threads: int) -> LinkModel:
    training = examples[examples.is_for_training]
    cell = number(training.precursor_id, training.run)

    def weigh(rows: Ints, scores: Floats) -> Floats:
        """A doubtful target teaches little: its weight is the square of its chance."""
        is_decoy = training.is_decoy_link[rows]
        odds = np.where(is_decoy, 0, _odds(fit_mixture(scores, is_decoy)(scores)))
        chance = odds / (1 + total(cell[rows], odds)[cell[rows]])
        return np.where(is_decoy, np.mean(~is_decoy) / np.mean(is_decoy), chance**2)

    classifier = learn(
        training.features,
        training.is_decoy_link,
        training.precursor_id,
        weigh,
        penalty=_PENALTY,
        threads=threads,
    )
    scores = classifier(examples.features, examples.precursor_id)
    return LinkModel(classifier, fit_mixture(scores, examples.is_decoy_link))


def choose_links(candidates: Candidates, evidence: Evidence, model: LinkModel) -> tuple[Links, Ints]:
    """Return the best candidate and the best decoy link of each cell, and their rows among the `candidates`."""
    cell = candidates.cell
    is_decoy = candidates.is_decoy_link
    scores = model.classifier(evidence.features, candidates.precursor_id)
    odds = np.where(is_decoy, 0, _odds(model.peps(scores)))
    rows = np.sort(np.concatenate([best(cell, scores, ~is_decoy), best(cell, scores, is_decoy)]))
    return Links(candidates, evidence.cosine, scores, odds, total(cell, odds)[cell])[rows], rows


def match_peps(links: Links, run_odds: Floats | float = 1.0) -> Floats:
    """Return the chance that each link is not its members' species, given its run's odds of an empty cell."""
    return 1 - links.odds / (run_odds + links.cell_odds)


def _odds(peps: Floats) -> Floats:
    return 1 / np.clip(peps, _SUREST, 1 - _SUREST) - 1
