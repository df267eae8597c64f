"""Find the drift between two tables, and the tolerances, when no pair of rows is known to be true.

True pairs lie along a curve, and chance pairs all over the search window. So the most crowded pairs
give a first calibration, which is refined on the pairs near it. The shared tolerance optimisation
goes on from there, with the unambiguous pairs as its confident matches.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ..calibration.estimator import Calibration, new_calibration
from ..calibration.rounds import Matches
from ..calibration.settings import CalibrationSettings, Quantity
from ..calibration.tolerance import Tolerance, optimise_tolerances
from ..core.arrays import Floats
from ..core.errors import InputError
from .space import RowNumbers, ScaledAxis, Space

_START_PPM = 30.0
_START_MOBILITY_SHARE = 0.1
_SEED_ROWS = 8_000  # The alt rows that the first calibration is found from.
_MOST_PAIRS = 500_000  # That one search may hold.
_CROWD = 10  # A pair is crowded if this many others lie near it.
_STRETCHES = 12
_SEED_SHARE = 0.15  # Each stretch of the gradient gives this share of its pairs as seeds.
_FEWEST_SEEDS = 5
_FEW_ROWS = 60  # Up to this many, every row's most crowded pair is a seed.
_REFINEMENTS = 8
_SHIFTS = (0.0, -3.0, 3.0)  # In tolerances.
_WINDOW = 7  # In median absolute residuals: 4.7 standard deviations of normal errors.
# What a trend needs to count as real.
_FEWEST_PAIRS = 15
_PAIRS_PER_DECOY = 2


@dataclass(frozen=True)
class AxisDrift:
    """What was found for one dimension. Tolerances of m/z are in ppm."""

    calibration: Calibration  # Maps the reference's values onto the alt table's.
    tolerance: float  # The optimised one, around the calibrated values.
    raw_tolerance: float  # One that spans the drift as well.


def find_drift(
    axes: Sequence[ScaledAxis], quantities: Mapping[str, Quantity], settings: CalibrationSettings
) -> dict[str, AxisDrift]:
    """Return the drift of each axis named in `quantities`. The other axes' tolerances restrict the pairs."""
    search = _PairSearch(axes, quantities, settings)
    sample = np.sort(np.random.default_rng(0).permutation(search.n_alt)[:_SEED_ROWS])
    calibrations, widths = search.seed(sample)
    search.check(sample, widths, calibrations)

    def match(rows: RowNumbers, within: Mapping[str, float], fitted: Mapping[str, Calibration]) -> Matches:
        return search.matches(rows, within, fitted or calibrations)

    def merit(matches: Matches, searched: int) -> float:
        return float(matches["pairs"] - matches["decoy_pairs"]) / searched

    tolerances = {
        name: Tolerance(quantity, start=widths[name], calibration=new_calibration(quantity, settings))
        for name, quantity in quantities.items()
    }
    best = optimise_tolerances(match, tolerances, search.n_alt, merit=merit)
    matches = search.matches(sample, best.tolerances, best.calibrations)
    drifts = {}
    for name, calibration in best.calibrations.items():
        expected = matches[f"{name}_expected"]
        observed = matches[f"{name}_observed"]
        raw = np.abs(observed - expected) * (1e6 / expected if quantities[name] == "mz" else 1)
        tolerance = max(best.tolerances[name], search.resolutions[name])
        drifts[name] = AxisDrift(calibration, tolerance, max(1.1 * float(np.quantile(raw, 0.99)), tolerance))
    return drifts


class _PairSearch:
    """Looks for pairs around the calibrated reference values, and for decoy pairs beside them."""

    def __init__(
        self, axes: Sequence[ScaledAxis], quantities: Mapping[str, Quantity], settings: CalibrationSettings
    ) -> None:
        self._quantities = quantities
        self._settings = settings
        self._drifting = [_wide(axis, quantities[axis.name]) for axis in axes if axis.name in quantities]
        self._fixed = [axis for axis in axes if axis.bounded and axis.name not in quantities]
        self.resolutions = {axis.name: _resolution(axis) for axis in self._drifting}
        self._refs = np.arange(len(axes[0].ref))
        self.n_alt = len(axes[0].alt)

    def seed(self, sample: RowNumbers) -> tuple[dict[str, Calibration], dict[str, float]]:
        """Return first calibrations, and windows that hold nearly all true pairs around them."""
        alt, ref = self._pairs([*self._drifting, *self._fixed], sample)
        chosen = self._most_crowded(alt, ref)
        for _ in range(_REFINEMENTS):
            if len(chosen) < _FEWEST_SEEDS:
                raise _no_drift(f"only {len(chosen)} rows have a likely partner")
            calibrations = {}
            widths = {}
            misses = []
            for axis in self._drifting:
                expected = axis.ref[ref]
                observed = axis.alt[alt]
                fitted = new_calibration(self._quantities[axis.name], self._settings)
                fitted.fit(expected[chosen], observed[chosen])
                width = min(max(_WINDOW * fitted.median_residual_, self.resolutions[axis.name]), axis.scale)
                calibrations[axis.name] = fitted
                widths[axis.name] = width
                misses.append(np.abs(fitted.residuals(expected, observed)) / width)
            inside = np.flatnonzero(np.max(misses, axis=0) <= 1)
            chosen = inside[_best_of_each(alt[inside], np.linalg.norm(misses, axis=0)[inside])]
        return calibrations, widths

    def matches(
        self, rows: RowNumbers, widths: Mapping[str, float], calibrations: Mapping[str, Calibration]
    ) -> Matches:
        """Return the unambiguous pairs, their count, and the count in windows beside the true one."""
        axes = [
            replace(a, ref=calibrations[a.name].predict(a.ref), scale=widths[a.name], bounded=True)
            for a in self._drifting
        ]
        sharpest = min(self._drifting, key=lambda axis: widths[axis.name] / axis.scale).name
        # One search serves three copies of each row: one as it is, and a decoy to either side.
        copies = np.repeat(rows, len(_SHIFTS))
        shifts = np.tile(_SHIFTS, len(rows))
        searched = [
            _shifted(axis, copies, shifts * (axis.name == sharpest)) for axis in [*axes, *self._fixed]
        ]
        copy, ref = self._pairs(searched, np.arange(len(copies)).reshape(len(rows), -1))
        claim = ref * len(_SHIFTS) + copy % len(_SHIFTS)
        alone = (np.bincount(copy)[copy] == 1) & (np.bincount(claim)[claim] == 1)
        real = alone & (shifts[copy] == 0)
        return {
            **{f"{axis.name}_expected": axis.ref[ref[real]] for axis in self._drifting},
            **{f"{axis.name}_observed": axis.alt[copies[copy[real]]] for axis in self._drifting},
            "pairs": np.count_nonzero(real),
            "decoy_pairs": np.count_nonzero(alone & ~real) / (len(_SHIFTS) - 1),
        }

    def check(
        self, rows: RowNumbers, widths: Mapping[str, float], calibrations: Mapping[str, Calibration]
    ) -> None:
        if all(widths[axis.name] >= axis.scale for axis in self._drifting):
            raise _no_drift("their differences fill the whole search window")
        matches = self.matches(rows, widths, calibrations)
        pairs = matches["pairs"]
        decoys = matches["decoy_pairs"]
        if pairs < _FEWEST_PAIRS + _PAIRS_PER_DECOY * decoys:
            raise _no_drift(f"{pairs:,} rows have one clear partner, and {decoys:,.0f} would by chance")

    def _pairs(self, axes: Sequence[ScaledAxis], rows: RowNumbers) -> tuple[RowNumbers, RowNumbers]:
        """Return the pairs within the windows, of fewer rows if they would be too many."""
        finder = Space(axes).pair_finder(self._refs)
        return finder.pairs(rows[:: 1 + finder.count(rows.ravel()) // _MOST_PAIRS].ravel())[:2]

    def _most_crowded(self, alt: RowNumbers, ref: RowNumbers) -> RowNumbers:
        """Return the pairs that most others resemble, from each stretch of the gradient."""
        if len(alt) <= _CROWD:
            return np.arange(0)
        along = next((axis for axis in self._drifting if not axis.bounded), self._drifting[0])
        columns = [along.ref[ref] / _half_range(along.ref)] + [
            axis.difference(alt, ref) / axis.scale if axis.bounded else axis.alt[alt] / axis.scale
            for axis in self._drifting
        ]
        points = np.column_stack(columns)
        loneliness = KDTree(points).query(points, [_CROWD + 1])[0][:, 0]
        best = _best_of_each(alt, loneliness)
        if len(best) <= _FEW_ROWS:  # The crowded ones would leave the gradient's ends bare.
            return best
        stretches = min(len(best) // (2 * _CROWD), _STRETCHES)
        return np.concatenate(
            [
                part[np.argsort(loneliness[part])[: max(int(_SEED_SHARE * len(part)), _CROWD)]]
                for part in np.array_split(best[np.argsort(along.alt[alt[best]])], stretches)
            ]
        )


def _wide(axis: ScaledAxis, quantity: Quantity) -> ScaledAxis:
    """Return `axis` with the first search window. Retention times may be in any unit, and so have none."""
    if quantity == "rt":
        return replace(axis, scale=_half_range(axis.alt), ppm=False, bounded=False)
    typical = float(np.median(np.abs(axis.ref))) or 1.0
    given = 2 * axis.scale * (1e-6 * typical if axis.ppm else 1) if axis.bounded else 0.0
    if quantity == "mz":
        return replace(axis, scale=min(max(_START_PPM, given / typical * 1e6), 1e5), ppm=True, bounded=True)
    return replace(axis, scale=max(_START_MOBILITY_SHARE * typical, given), ppm=False, bounded=True)


def _shifted(axis: ScaledAxis, rows: RowNumbers, shifts: Floats) -> ScaledAxis:
    """Return `axis` with these alt rows only, each moved by its number of tolerances."""
    values = axis.alt[rows]
    steps = shifts * axis.scale
    return replace(axis, alt=values * (1 + steps * 1e-6) if axis.ppm else values + steps)


def _half_range(values: Floats) -> float:
    return float(np.ptp(np.quantile(values, [0.005, 0.995]))) / 2 or 1.0


def _resolution(axis: ScaledAxis) -> float:
    """Return the narrowest window that makes sense: rounded values often agree exactly."""
    steps = np.diff(np.unique(axis.alt))
    step = float(steps.min()) if len(steps) else 0.0
    step *= 1e6 / float(np.median(axis.alt)) if axis.ppm else 1
    return min(max(1.5 * step, 1e-6 * axis.scale), 0.1 * axis.scale)


def _best_of_each(alt: RowNumbers, cost: Floats) -> RowNumbers:
    order = np.lexsort((cost, alt))
    return order[np.unique(alt[order], return_index=True)[1]]


def _no_drift(cause: str) -> InputError:
    return InputError(
        f"cannot calibrate or optimise tolerances, as the tables show no common trend: {cause}; "
        "check the columns, or give tolerances as numbers and leave out --calibrate"
    )
