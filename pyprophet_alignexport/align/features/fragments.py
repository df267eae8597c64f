"""Compare a candidate's fragment areas with those of its track's members in the other runs."""

import numpy as np

from ...core.arrays import Floats, Ints, number, ratio, starts, total
from ..read import Fragments
from ..records import OtherMembers

_MIN_FRAGMENTS = 2
_MAX_FRAGMENTS = 12
_NOISE = 0.02  # Of a usual fragment's area. Added to each, so that a missing one has a logarithm.


def area_table(track: Ints, fragments: Fragments | None) -> Floats:
    """Return a row of areas for each candidate: of its `track`'s most intense fragments, and 0 for none."""
    n_candidates = len(track)
    if fragments is None:
        return np.zeros((n_candidates, 1))
    # An ion is one transition of one track.
    transitions, transition = np.unique(fragments.transition_id, return_inverse=True)
    ions, ion = np.unique(track[fragments.row] * len(transitions) + transition, return_inverse=True)
    ion_track = ions // len(transitions)
    greatest_area = np.zeros(len(ions), np.float32)
    np.maximum.at(greatest_area, ion, fragments.area)
    first_of_track = np.flatnonzero(starts(ion_track))[number(ion_track)]
    column = np.empty(len(ions), np.int64)
    column[np.lexsort((-greatest_area, ion_track))] = np.arange(len(ions)) - first_of_track

    n_columns = min(int(column.max()) + 1, _MAX_FRAGMENTS)
    kept = column[ion] < _MAX_FRAGMENTS
    areas = np.zeros(n_columns * n_candidates, np.float32)
    np.maximum.at(areas, (column[ion] * n_candidates + fragments.row)[kept], fragments.area[kept])
    return areas.reshape(n_columns, -1).T.astype(np.float64)


def cosines(areas: Floats, track: Ints, others: OtherMembers) -> Floats:
    """Return u . p / |p|, with u = sqrt(areas / their sum) a candidate's unit vector, and p the members' sum."""
    unit = np.sqrt(ratio(areas, areas.sum(axis=1, keepdims=True)))
    pattern = others.sum(unit)
    length = np.sqrt((pattern**2).sum(axis=1))
    cosine = ratio(np.nansum(unit * pattern, axis=1), np.where(length > 0.5, length, 0))
    n_fragments = sum(total(track, column)[track] > 0 for column in areas.T)
    return np.where(n_fragments >= _MIN_FRAGMENTS, np.minimum(cosine, 1), np.nan)


def log_ratios(areas: Floats, others: OtherMembers) -> dict[str, Floats]:
    """Sum up each fragment's log(area + noise), less the members' mean of that, over those that a member has.

    Interference only adds to an area. So a true peak may have fragments that are far too strong, which
    spoils its cosine, but none that is far too weak.
    """
    is_shared = others.sum(areas > 0) > 0.5
    n_shared = is_shared.sum(axis=1)
    own_level = np.log(ratio(areas.sum(axis=1), (areas > 0).sum(axis=1)))
    level = np.where(others.count > 0, others.mean(own_level), own_level)
    logs = np.log(areas + _NOISE * np.exp(np.where(np.isnan(own_level), np.nan, level))[:, None])
    changes = np.where(is_shared & (n_shared >= _MIN_FRAGMENTS)[:, None], logs - others.mean(logs), np.nan)
    n_known = np.where(np.isnan(changes).all(axis=1), 0, n_shared)
    centre = ratio(np.nansum(changes, axis=1), n_known)
    variance = ratio(np.nansum((changes - centre[:, None]) ** 2, axis=1), n_known)
    return {
        "lowest_fragment": np.fmin.reduce(changes, axis=1),
        "highest_fragment": np.fmax.reduce(changes, axis=1),
        "mean_fragment": centre,
        "fragment_spread": np.log(np.sqrt(variance) + 0.02),
    }
