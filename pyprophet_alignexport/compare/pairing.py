"""Give each alt row a reference row: its nearest, or one that no other row has."""

import numpy as np

from ..core.errors import InputError
from .space import NO_ROW, RowNumbers, Space

MAX_CONTESTED_PAIRS = 20_000_000
# Rounds go on while each settles this share of the rows that could still be paired.
_GOOD_PROGRESS = 0.02
_PAIRS_AT_ONCE = 20_000


def pair_nearest(space: Space) -> RowNumbers:
    return space.nearest_refs(np.arange(space.n_alt), np.arange(space.n_ref))


def pair_one_to_one(space: Space) -> RowNumbers:
    """Take the closest pair, then the closest among the rows that are left, and so on.

    Of equally close pairs the earlier alt row goes first, then the earlier reference row. Two rows
    that are each other's nearest are such a pair whatever the others do, so most are settled in bulk.
    """
    partners = np.full(space.n_alt, NO_ROW, dtype=np.intp)
    alt: RowNumbers = np.arange(space.n_alt)
    ref: RowNumbers = np.arange(space.n_ref)
    while len(alt) and len(ref):
        wanted = space.nearest_refs(alt, ref)
        alt = alt[wanted != NO_ROW]
        wanted = wanted[wanted != NO_ROW]
        if not len(alt):
            break
        claimed, claim = np.unique(wanted, return_inverse=True)
        mutual = space.nearest_alts(claimed, alt)[claim] == alt
        partners[alt[mutual]] = wanted[mutual]
        slow = np.count_nonzero(mutual) < 1 + _GOOD_PROGRESS * min(len(alt), len(ref))
        alt = alt[~mutual]
        ref = np.setdiff1d(ref, wanted[mutual], assume_unique=True)
        if slow and len(alt) and len(ref):
            _pair_in_turn(space, alt, ref, partners)
            break
    return partners


def _pair_in_turn(space: Space, alt: RowNumbers, ref: RowNumbers, partners: RowNumbers) -> None:
    finder = space.pair_finder(ref)
    if (count := finder.count(alt)) > MAX_CONTESTED_PAIRS:
        raise InputError(
            f"--one_to_one would have to rank {count:,} pairs of rows that compete for the same partners, "
            f"and the limit is {MAX_CONTESTED_PAIRS:,}; give a --tolerance, or a narrower one"
        )
    alt, ref, distances = finder.pairs(alt)
    order = np.argsort(distances, kind="stable")
    taken = np.zeros(space.n_ref, dtype=bool)
    for part in np.array_split(order, 1 + len(order) // _PAIRS_AT_ONCE):
        free = part[(partners[alt[part]] == NO_ROW) & ~taken[ref[part]]]
        for a, r in zip(alt[free].tolist(), ref[free].tolist(), strict=True):
            if partners[a] == NO_ROW and not taken[r]:
                partners[a] = r
                taken[r] = True
