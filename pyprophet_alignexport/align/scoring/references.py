"""The reference model: the chance that a track's members, and so its reference, are not the analyte.

An interference that recurs in every run links perfectly, so decoy links cannot reveal it. Decoy precursors
can: they go through the same matching and linking as the targets.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats, Ints, mean, ratio, total
from ...core.errors import TooSmallToAlign
from ...core.paths import StrPath
from ..features.evidence import TRAITS
from ..records import Links, Peaks, Record, Tracks
from .classifier import learn
from .links import match_peps
from .peps import fit_contest, with_odds

logger = logging.getLogger(__name__)

_MIN_DECOY_PRECURSORS = 50
_PENALTY = 2.0
_TRACKS_FOR_PRODUCTS = 2000
_LEAST_WEIGHT = 0.3


@dataclass(frozen=True)
class TrackEvidence(Record):
    reference: Peaks
    features: Floats  # A column for each of the reference model's.
    n_weak_links: Floats  # Each counts by its chance of being the members' species.
    confident_share: Floats  # Of its group's runs.


ReferenceModel = Callable[[TrackEvidence], Floats]


def describe_tracks(tracks: Tracks, links: Links, traits: Floats, group_size: Ints) -> TrackEvidence:
    """Describe a block's tracks. `traits` are by link, and `group_size` by run.

    An interference recurs on time but stays weak, so many links and few members are a bad sign.
    """
    linked = links.candidates
    n_tracks = len(tracks)
    n_runs = group_size[tracks.reference.run]
    stands_for_member = linked.is_contested & ~linked.is_decoy_link
    weak_chance = np.where(linked.is_contested, 0, 1 - match_peps(links))
    n_weak_links = total(linked.track, weak_chance, n_tracks)
    n_members = total(linked.track, stands_for_member, n_tracks)
    weight = np.where(stands_for_member, 1, weak_chance)
    confident_share = tracks.n_found_confident / n_runs
    features = {
        "rms_score": np.sqrt(tracks.squared_scores / n_runs),
        "top_score": tracks.top_score,
        "mean_score": tracks.mean_score,
        "found_share": tracks.n_found / n_runs,
        "root_confident_share": np.sqrt(confident_share),
        "on_time_share": tracks.n_found_on_time / n_runs,
        "weak_link_share": np.where(tracks.reference.is_confident, n_weak_links / n_runs, np.nan),
        "member_share": ratio(n_members, n_members + n_weak_links),
        **{
            f"linked_{name}": mean(linked.track, traits[:, i], n_tracks, weight)
            for i, name in enumerate(TRAITS)
        },
        "confident_in_window": ratio(tracks.n_found_confident, tracks.n_confident),
    }
    return TrackEvidence(
        tracks.reference, np.column_stack(list(features.values())), n_weak_links, confident_share
    )


def learn_references(sample: TrackEvidence, path: StrPath, threads: int) -> ReferenceModel:
    """Learn from a `sample` of tracks. Each counts by its links, since it passes its error on to all."""
    is_decoy = sample.reference.is_decoy_precursor
    ids = sample.reference.precursor_id
    if len(np.unique(ids[is_decoy])) < _MIN_DECOY_PRECURSORS:
        return _from_own_peps(path)

    def weigh(rows: Ints, scores: Floats) -> Floats:
        peps = fit_contest(scores, is_decoy[rows], np.ones(len(rows)))(scores)
        return np.where(is_decoy[rows], 1, 1.001 - peps)

    products = len(sample) >= _TRACKS_FOR_PRODUCTS
    classifier = learn(
        sample.features, is_decoy, ids, weigh, penalty=_PENALTY, products=products, threads=threads
    )
    peps = fit_contest(classifier(sample.features, ids), is_decoy, sample.n_weak_links + _LEAST_WEIGHT)
    return lambda tracks: peps(classifier(tracks.features, tracks.reference.precursor_id))


def _from_own_peps(path: StrPath) -> ReferenceModel:
    """Multiply the odds of a reference's own PEP by runs / confident runs: the best of many had many chances."""
    cause = f"{path}: has fewer than {_MIN_DECOY_PRECURSORS} decoy precursors"
    logger.info("%s, so the references' error rates come from their own PEPs, which is cautious.", cause)

    def own_peps(tracks: TrackEvidence) -> Floats:
        reference = tracks.reference
        if np.isnan(reference.pep[reference.is_confident]).any():
            raise TooSmallToAlign(
                f"{cause} and lacks peak group PEPs, so the error rate of references is unknown"
            )
        share = np.where(reference.is_confident, tracks.confident_share, 1)
        return with_odds(np.clip(reference.pep.astype(np.float64), 0, 1), 1 / share)

    return own_peps
