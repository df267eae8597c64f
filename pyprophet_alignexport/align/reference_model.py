"""The chance that a precursor's members, and so its reference, are not the analyte.

An interference that recurs in every run links perfectly, so decoy links cannot reveal it. Decoy precursors
can: they go through the same matching and linking as the targets.
"""

import logging
from collections.abc import Callable

import numpy as np

from ..core.arrays import Arrays, Floats, Ints, mean, ratio, total
from ..core.errors import InputError
from ..core.paths import StrPath
from .classifier import learn
from .error_rates import fit_contest, with_odds
from .link_model import match_peps

logger = logging.getLogger(__name__)

_MIN_DECOY_PRECURSORS = 50
_PENALTY = 2.0
_TRACKS_FOR_PRODUCTS = 2000
_LEAST_WEIGHT = 0.3

# Columns of the link evidence whose means over a track's members and links are evidence on the track.
AVERAGED = ("score", "score_over_rivals", "level", "log_width", "unlike", "rt_distance")

ReferenceModel = Callable[[Arrays], Floats]


def describe_tracks(tracks: Arrays, links: Arrays, group_size: Ints) -> Arrays:
    """Return what a `ReferenceModel` needs of a block's tracks. `group_size` is by run.

    An interference recurs on time but stays weak, so many links and few members are a bad sign.
    """
    size, runs, owner = len(tracks["run"]), group_size[tracks["run"]], links["owner"]
    matched = np.where(links["contested"], 0, 1 - match_peps(links))
    weak_links, members = (
        total(owner, matched, size),
        total(owner, links["contested"] & ~links["moved"], size),
    )
    weight = np.where(links["contested"] & ~links["moved"], 1, matched)
    evidence = [
        np.sqrt(tracks["squared_scores"] / runs),
        tracks["top_score"],
        tracks["mean_score"],
        tracks["found"] / runs,
        np.sqrt(tracks["found_confident"] / runs),
        tracks["found_on_time"] / runs,
        np.where(tracks["confident"], weak_links / runs, np.nan),
        ratio(members, members + weak_links),
        *(mean(owner, links[name], size, weight) for name in AVERAGED),
        ratio(tracks["found_confident"], tracks["confident_anywhere"]),
    ]
    return {
        **{name: tracks[name] for name in ("feature_id", "rt", "precursor_id", "decoy", "confident", "pep")},
        "evidence": np.column_stack(evidence),
        "weak_links": weak_links,
        "confident_share": tracks["found_confident"] / runs,
    }


def learn_references(sample: Arrays, path: StrPath) -> ReferenceModel:
    """Learn from a `sample` of described tracks. Each counts by its links, since it passes its error to all."""
    decoy, evidence, ids = sample["decoy"], sample["evidence"], sample["precursor_id"]
    if len(np.unique(ids[decoy])) < _MIN_DECOY_PRECURSORS:
        return _from_own_peps(path)

    def weigh(rows: Ints, scores: Floats) -> Floats:
        peps = fit_contest(scores, decoy[rows], np.ones(len(rows)))(scores)
        return np.where(decoy[rows], 1, 1.001 - peps)

    classifier = learn(
        evidence, decoy, ids, weigh, penalty=_PENALTY, products=len(ids) >= _TRACKS_FOR_PRODUCTS
    )
    peps = fit_contest(classifier(evidence, ids), decoy, sample["weak_links"] + _LEAST_WEIGHT)
    return lambda tracks: peps(classifier(tracks["evidence"], tracks["precursor_id"]))


def _from_own_peps(path: StrPath) -> ReferenceModel:
    cause = f"{path}: has fewer than {_MIN_DECOY_PRECURSORS} decoy precursors"
    logger.info("%s, so the references' error rates come from their own PEPs, which is cautious.", cause)

    def own_peps(tracks: Arrays) -> Floats:
        if np.isnan(tracks["pep"][tracks["confident"]]).any():
            raise InputError(f"{cause} and lacks peak group PEPs, so the error rate of references is unknown")
        # The best of many runs has had many chances to score well by luck.
        share = np.where(tracks["confident"], tracks["confident_share"], 1)
        return with_odds(np.clip(tracks["pep"].astype(np.float64), 0, 1), 1 / share)

    return own_peps
