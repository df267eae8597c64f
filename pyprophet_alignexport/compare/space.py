"""The distance between rows, and exact searches by it.

A k-d tree only proposes candidates. They are then checked on the values themselves, so that neither
the logarithm that stands in for ppm nor rounding in the tree's coordinates can change a result.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..core.arrays import Floats
from ..core.errors import InputError
from ..core.machine import allowed_cpus

RowNumbers = NDArray[np.intp]

NO_ROW = -1
_ROUNDING = 4 * float(np.finfo(np.float64).eps)
_CANDIDATES_AT_ONCE = 500_000
_LARGEST_COORDINATE = 1e150  # Squares of more than this overflow.
_ROWS_PER_THREAD = 5_000
_MANY_COPIES = 16


@dataclass(frozen=True)
class ScaledAxis:
    """One dimension: both tables' values, and the difference that counts as a distance of 1."""

    name: str
    ref: Floats
    alt: Floats
    scale: float
    ppm: bool = False  # Differences, and so `scale`, are in ppm of the reference value.
    bounded: bool = False  # `scale` is a tolerance: rows that differ by more are no pair.

    def difference(self, alt: RowNumbers, ref: RowNumbers) -> Floats:
        expected = self.ref[ref]
        return (self.alt[alt] - expected) / expected * 1e6 if self.ppm else self.alt[alt] - expected

    def reach(self, ref: RowNumbers) -> Floats | float:
        """Return the tolerance, with room for rounding: 1.1 is within 0.5 of 0.6."""
        return self.scale + _ROUNDING * (self.scale + (1e6 if self.ppm else np.abs(self.ref[ref])))

    def coordinates(self, values: Floats) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = np.log(values) * (1e6 / self.scale) if self.ppm else values / self.scale
        if not (self.scale < _LARGEST_COORDINATE and (np.abs(scaled) < _LARGEST_COORDINATE).all()):
            raise InputError(f"the values of '{self.name}' are too large to compare at this scale")
        return scaled


class Space:
    """Both tables' rows as points. No value may be missing."""

    def __init__(self, axes: Sequence[ScaledAxis]) -> None:
        self.axes = axes
        self._ref = np.column_stack([axis.coordinates(axis.ref) for axis in axes])
        self._alt = np.column_stack([axis.coordinates(axis.alt) for axis in axes])
        self.n_ref = len(self._ref)
        self.n_alt = len(self._alt)
        self._bounded = [i for i, axis in enumerate(axes) if axis.bounded]

        # A pair's distance in the tree is at most its true distance times _stretch, plus _blur.
        self._stretch = max(1 / (1 - axis.scale * 1e-6) if axis.ppm else 1 for axis in axes) + _ROUNDING
        largest = [max(np.abs(points).max() for points in pair) for pair in self._columns()]
        self._blur = (
            4
            * _ROUNDING
            * sum(size + axis.ppm * 1e6 / axis.scale for size, axis in zip(largest, axes, strict=True))
        )
        spans = [
            1 if axis.bounded else max(ref.max(), alt.max()) - min(ref.min(), alt.min())
            for axis, (ref, alt) in zip(axes, self._columns(), strict=True)
        ]
        self._box = self._stretch + self._blur
        self._farthest = float(np.linalg.norm(spans)) * self._stretch + 2 * self._blur + _ROUNDING

    def distance(self, alt: RowNumbers, ref: RowNumbers) -> Floats:
        """Return the pairs' Euclidean distances in scaled units; infinity for those beyond a tolerance."""
        squares = np.zeros(np.broadcast_shapes(alt.shape, ref.shape))
        for axis in self.axes:
            difference = axis.difference(alt, ref)
            squares += (difference / axis.scale) ** 2
            if axis.bounded:
                squares[np.abs(difference) > axis.reach(ref)] = np.inf
        return np.sqrt(squares)

    def nearest_refs(self, alt: RowNumbers, among: RowNumbers) -> RowNumbers:
        """Return for each `alt` row the nearest reference row (the first of equals), or NO_ROW."""
        return self._nearest(alt, among, backwards=False)

    def nearest_alts(self, ref: RowNumbers, among: RowNumbers) -> RowNumbers:
        return self._nearest(ref, among, backwards=True)

    def pair_finder(self, ref: RowNumbers) -> "PairFinder":
        return PairFinder(self, ref, self._ref[ref][:, self._bounded], self._alt[:, self._bounded], self._box)

    def _columns(self) -> list[tuple[Floats, Floats]]:
        return list(zip(self._ref.T, self._alt.T, strict=True))

    def _nearest(self, rows: RowNumbers, among: RowNumbers, *, backwards: bool) -> RowNumbers:
        """Ask the tree for more and more neighbours, until none that is left could be nearer."""
        values = [axis.alt if backwards else axis.ref for axis in self.axes]
        # Copies of a point would all share one leaf of the tree, and make every search of it slow.
        among = _without_many_copies(among, values)
        asking, asked = (self._ref, self._alt) if backwards else (self._alt, self._ref)
        points = asking[rows]
        tree = _tree(asked[among])
        threads = min(allowed_cpus(), 1 + len(rows) // _ROWS_PER_THREAD)
        open_rows = np.argsort(points[:, 0])  # Searches in order find their part of the tree in the cache.
        if 0 < len(self._bounded) < len(self.axes):
            # A row with no partner within the tolerances would search far along the other axes.
            distinct = _without_many_copies(among, [values[i] for i in self._bounded])
            gaps, _ = _tree(asked[distinct][:, self._bounded]).query(
                points[open_rows][:, self._bounded], p=np.inf, distance_upper_bound=self._box, workers=threads
            )
            open_rows = open_rows[np.isfinite(gaps)]

        nearest = np.full(len(rows), NO_ROW, dtype=np.intp)
        k = 2
        while len(open_rows):
            still_open = []
            for part in np.array_split(open_rows, 1 + len(open_rows) * k // _CANDIDATES_AT_ONCE):
                gaps, found = tree.query(
                    points[part], k, distance_upper_bound=self._farthest, workers=threads
                )
                own = rows[part, None]
                others = among[np.minimum(found, len(among) - 1)]
                distances = self.distance(others, own) if backwards else self.distance(own, others)
                least = distances.min(axis=1)
                first = np.where(distances == least[:, None], others, among[-1]).min(axis=1)
                nearest[part] = np.where(np.isfinite(least), first, NO_ROW)
                last = gaps[:, -1]
                still_open.append(part[np.isfinite(last) & (last <= least * self._stretch + self._blur)])
            open_rows = np.concatenate(still_open)
            k = min(4 * k, len(among) + 1)
        return nearest


class PairFinder:
    """Some reference rows, ready to list all their pairs with alt rows. `Space.pair_finder` makes one."""

    def __init__(
        self, space: Space, ref: RowNumbers, ref_points: Floats, alt_points: Floats, box: float
    ) -> None:
        self._space = space
        self._ref = ref
        self._alt_points = alt_points
        self._box = box
        self._tree = _tree(ref_points) if ref_points.size else None

    def count(self, alt: RowNumbers) -> int:
        """Return the number of pairs that `pairs` would look at."""
        if self._tree is None:
            return len(alt) * len(self._ref)
        return int(_tree(self._alt_points[alt]).count_neighbors(self._tree, self._box, p=np.inf))

    def pairs(self, alt: RowNumbers) -> tuple[RowNumbers, RowNumbers, Floats]:
        """Return every pair within the tolerances, and its distance, ordered by alt and reference row."""
        if self._tree is None:
            cells: RowNumbers = np.arange(self.count(alt))
        else:
            alts = _tree(self._alt_points[alt])
            found = alts.sparse_distance_matrix(self._tree, self._box, p=np.inf, output_type="ndarray")
            cells = np.sort(found["i"] * len(self._ref) + found["j"])
        alt = alt[cells // len(self._ref)]
        ref = self._ref[cells % len(self._ref)]
        distances = self._space.distance(alt, ref)
        within = np.isfinite(distances)
        return alt[within], ref[within], distances[within]


def z_scored(name: str, ref: Floats, alt: Floats) -> ScaledAxis:
    """Return the axis whose unit is the reference's population standard deviation, or 1 if that is 0."""
    with np.errstate(over="ignore", invalid="ignore"):
        # Rounding leaves a constant column, such as 0.1, a tiny deviation.
        return ScaledAxis(name, ref, alt, float(ref.std()) if np.ptp(ref) else 1.0)


def _tree(points: Floats) -> KDTree:
    return KDTree(points, leafsize=16, balanced_tree=False)


def _without_many_copies(rows: RowNumbers, columns: Sequence[Floats]) -> RowNumbers:
    """Return the ascending `rows`; if any point may have many copies, with the first of each only."""
    ordered = (np.sort(column[rows]) for column in columns)
    if any((values[_MANY_COPIES:] > values[:-_MANY_COPIES]).all() for values in ordered):
        return rows
    keys = {str(i): column[rows] for i, column in enumerate(columns)}
    groups = pa.table({**keys, "row": rows}).group_by(list(keys)).aggregate([("row", "min")])
    return np.sort(groups["row_min"].to_numpy())
