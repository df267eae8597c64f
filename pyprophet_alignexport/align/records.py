"""The tables that pass between the stages, and the random draws.

A *track* is one precursor in one group of runs; links stay inside a track. A *cell* is one track in one run. A
track's *members* are its confident peak groups that agree in time, one a cell, and the best of them is its
*reference*. A `run` is a position among the input's runs. Times are in seconds, and NaN is a missing value.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum, unique
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Flags, Floats, Ints, number, ratio, total

AnyRecord = TypeVar("AnyRecord", bound="Record")


class Record:
    """A table: a dataclass whose fields are arrays, or other records, of one length. An index selects rows."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self: AnyRecord, rows: NDArray[Any]) -> AnyRecord:
        return type(self)(**{name: column[rows] for name, column in vars(self).items()})


def concatenate(parts: Iterable[AnyRecord], enough: float = np.inf) -> AnyRecord:
    """Join one or more records of a kind. No part is taken once there are `enough` rows."""
    taken = []
    n_rows = 0
    for part in parts:
        taken.append(part)
        n_rows += len(part)
        if n_rows >= enough:
            break
    columns = {}
    for name, column in vars(taken[0]).items():
        join: Any = concatenate if isinstance(column, Record) else np.concatenate
        columns[name] = join([getattr(part, name) for part in taken])
    return type(taken[0])(**columns)


@dataclass(frozen=True)
class Peaks(Record):
    """Scored peak groups, sorted by track, run and id."""

    feature_id: Ints
    precursor_id: Ints
    is_decoy_precursor: Flags
    track_id: Ints
    run: Ints
    rt: Floats
    norm_rt: Floats
    library_distance: Floats  # From the time at which the library expects it.
    width: Floats
    im: Floats
    log_intensity: Floats
    score: Floats
    pep: Floats
    is_confident: Flags
    is_strict: Flags  # At 1% FDR.


@dataclass(frozen=True)
class Tracks(Record):
    """A block's tracks. A peak group is *found* if it is the best in its cell's window, or a member."""

    reference: Peaks  # In a track that is nowhere confident, its best peak group.
    n_confident: Floats
    n_found: Ints
    n_found_confident: Floats
    n_found_on_time: Floats  # Of the weak ones, each of which counts by how near it lies.
    squared_scores: Floats  # The sum over those found.
    top_score: Floats
    mean_score: Floats


@dataclass(frozen=True)
class Candidates(Record):
    """A block's peak groups that may be linked, sorted by cell: members, weak ones and decoy links."""

    feature_id: Ints
    precursor_id: Ints
    is_decoy_precursor: Flags
    track: Ints  # A row of the block's `Tracks`.
    run: Ints
    rt: Floats
    rt_offset: Floats  # From the members in other runs. For a decoy link, after it was moved.
    is_member: Flags
    is_reference: Flags
    is_decoy_link: Flags
    is_contested: Flags  # Its cell has a member.

    @property
    def cell(self) -> Ints:
        return number(self.track, self.run)

    @property
    def is_example(self) -> Flags:
        """What the link model learns from: target precursors' candidates in cells that have no member."""
        return ~self.is_decoy_precursor & ~self.is_contested


@dataclass(frozen=True)
class Measures(Record):
    """What else is known of each of the `Candidates`, until its features are made."""

    unmoved_offset: Floats  # Its `rt_offset` before a decoy link was moved.
    im_offset: Floats
    width: Floats
    score: Floats
    library_distance: Floats
    log_intensity: Floats
    cell_score: Floats  # These three are means over all peak groups of its cell.
    cell_library_distance: Floats
    cell_log_intensity: Floats


@dataclass(frozen=True)
class Evidence(Record):
    """The features of each of the `Candidates`."""

    features: NDArray[np.float32]  # A column for each of the link model's.
    traits: Floats  # A column for each of `features.evidence.TRAITS`, which the reference model averages.
    cosine: Floats


@dataclass(frozen=True)
class Links(Record):
    """The best candidate and the best decoy link of each cell."""

    candidates: Candidates
    cosine: Floats
    score: Floats
    odds: Floats  # Of its being the members' species, if it were alone in its cell. 0 for a decoy link.
    cell_odds: Floats  # The sum over all of its cell's candidates.


@unique
class Draw(IntEnum):
    """The independent random draws. Their numbers are their seeds, so the links depend on them."""

    WINDOW_ANCHORS = 0
    DECOY_OFFSET = 1
    FOLD = 2
    TRAINING_CELLS = 3
    DECOY_SHARE = 4
    BLOCK = 5
    ANCHOR_TRACKS = 6
    ANCHOR_COMPANIONS = 7
    COMPARED_RUNS = 8
    NORM_RT_POINTS = 9

    def uniform(self, ids: Ints) -> Floats:
        """Return a number in [0, 1) for each id, by SplitMix64: random, yet the same in any order or batch."""
        state = ids.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15 * (self + 1) % 2**64)
        state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        state ^= state >> np.uint64(31)
        return np.asarray((state >> np.uint64(11)) / 2**53, np.float64)


class OtherMembers:
    """Statistics of each candidate's fellow members: those of its track in the other runs.

    A cell's own member is left out, since it may be the wrong peak.

    Attributes
    ----------
    count
        By candidate: how many members its track has in other runs.
    """

    def __init__(self, track: Ints, run: Ints, is_member: Flags) -> None:
        self._track = track
        self._n_tracks = int(track.max(initial=0)) + 1
        self._members = np.flatnonzero(is_member)
        # By candidate: the place of its cell's member among the members, or else one past the last.
        cell = number(track, run)
        place = np.full(len(cell), len(self._members))
        place[cell[self._members]] = np.arange(len(self._members))
        self._own = place[cell]
        self.count = self.sum(np.ones(len(cell)))

    def sum(self, values: NDArray[Any]) -> Floats:
        """By candidate: the sum of their `values`, of which there may be several in each row."""
        if values.ndim == 2:
            return np.array([self.sum(column) for column in values.T]).T
        counted = values[self._members].astype(np.float64)
        counted[np.isnan(counted)] = 0
        everyone = total(self._track[self._members], counted, self._n_tracks)
        return everyone[self._track] - np.append(counted, 0)[self._own]

    def mean(self, values: NDArray[Any]) -> Floats:
        """By candidate: the mean of their `values`; NaN if none has one."""
        return ratio(self.sum(values), self.sum(~np.isnan(values)))
