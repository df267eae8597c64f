"""Compare a candidate's fragment areas with those of its precursor's members in the other runs."""

import numpy as np

from ..core.arrays import Arrays, Floats, Ints, number, ratio, starts, total
from .members import OtherMembers

_MIN_FRAGMENTS, _MAX_FRAGMENTS = 2, 12
_NOISE = 0.02  # Of a usual fragment's area. Added to each, so that a missing one has a logarithm.


def area_table(owner: Ints, fragments: Arrays) -> Floats:
    """Return a row of areas for each candidate: its precursor's most intense fragments, and 0 for none.

    `fragments` has the candidate's row, the transition_id and the positive area, in any order and with repeats.
    """
    if not fragments:
        return np.zeros((len(owner), 1))
    row = fragments["row"]
    transitions, transition = np.unique(fragments["transition_id"], return_inverse=True)
    ions, ion = np.unique(owner[row] * len(transitions) + transition, return_inverse=True)
    ion_owner, greatest = ions // len(transitions), np.zeros(len(ions), np.float32)
    np.maximum.at(greatest, ion, fragments["area"])
    column = np.empty(len(ions), np.int64)
    first = np.flatnonzero(starts(ion_owner))[number(ion_owner)]
    column[np.lexsort((-greatest, ion_owner))] = np.arange(len(ions)) - first
    width, kept = min(int(column.max()) + 1, _MAX_FRAGMENTS), column[ion] < _MAX_FRAGMENTS
    areas = np.zeros(width * len(owner), np.float32)
    np.maximum.at(areas, (column[ion] * len(owner) + row)[kept], fragments["area"][kept])
    return areas.reshape(width, -1).T.astype(np.float64)


def cosines(areas: Floats, owner: Ints, others: OtherMembers) -> Floats:
    """Return the cosine of each candidate's square-root areas with the sum of the members' unit vectors."""
    unit = np.sqrt(ratio(areas, areas.sum(axis=1, keepdims=True)))
    pattern = others.sum(unit)
    length = np.sqrt((pattern**2).sum(axis=1))
    cosine = ratio(np.nansum(unit * pattern, axis=1), np.where(length > 0.5, length, 0))
    fragments = sum(total(owner, column, 0)[owner] > 0 for column in areas.T)
    return np.where(fragments >= _MIN_FRAGMENTS, np.minimum(cosine, 1), np.nan)


def log_ratios(areas: Floats, others: OtherMembers) -> Arrays:
    """Sum up the log ratios of each candidate's areas to the members'.

    Interference only adds to an area. So a true peak may have fragments that are far too strong, which
    spoils its cosine, but none that is far too weak.
    """
    shared = others.sum(areas > 0) > 0.5
    count = shared.sum(axis=1)
    own_level = np.log(ratio(areas.sum(axis=1), (areas > 0).sum(axis=1)))
    level = np.where(others.count > 0, others.mean(own_level), own_level)
    logs = np.log(areas + _NOISE * np.exp(np.where(np.isnan(own_level), np.nan, level))[:, None])
    changes = np.where(shared & (count >= _MIN_FRAGMENTS)[:, None], logs - others.mean(logs), np.nan)
    known = np.where(np.isnan(changes).all(axis=1), 0, count)
    centre = ratio(np.nansum(changes, axis=1), known)
    variance = ratio(np.nansum((changes - centre[:, None]) ** 2, axis=1), known)
    return {
        "lowest_fragment": np.fmin.reduce(changes, axis=1),
        "highest_fragment": np.fmax.reduce(changes, axis=1),
        "mean_fragment": centre,
        "fragment_spread": np.log(np.sqrt(variance) + 0.02),
    }
