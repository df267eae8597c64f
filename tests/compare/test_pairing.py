"""The search against a brute-force one, which is written from the manual and shares no code with it."""

import numpy as np
import pyarrow as pa
import pytest

from pyprophet_alignexport import InputError
from pyprophet_alignexport.calibration.settings import CalibrationSettings
from pyprophet_alignexport.compare import pairing
from pyprophet_alignexport.compare.dimensions import check_dimensions
from pyprophet_alignexport.compare.matching import match_sides
from pyprophet_alignexport.compare.tables import Side


def ours(ref, alt, tolerances, one_to_one=False):
    """Return {alt row: (reference row, distance)} for arrays with a row for each dimension."""
    names = [f"d{i}" for i in range(len(ref))]
    given = {name: each for name, each in zip(names, tolerances, strict=True) if each}
    dimensions = check_dimensions([(name,) * 3 for name in names], given, calibrate=False)
    sides = [
        Side("table", pa.table({"x": values[0]}), list(np.array(values, float))) for values in (ref, alt)
    ]
    found = match_sides(*sides, dimensions, CalibrationSettings(), calibrate=False, one_to_one=one_to_one)
    pairs = zip(found.alt_rows[found.alt], found.ref_rows[found.ref], found.distances, strict=True)
    return {a: (r, distance) for a, r, distance in pairs}


def brute_force(ref, alt, tolerances, one_to_one):
    complete, squares = ~np.isnan(ref).any(axis=0), 0
    for known, asked, tolerance in zip(ref, alt, tolerances, strict=True):
        difference = asked[:, None] - known
        if tolerance is None:
            squares += (difference / (known[complete].std() if np.ptp(known[complete]) else 1)) ** 2
            continue
        if isinstance(tolerance, str):
            difference, tolerance = difference / known * 1e6, float(tolerance.removesuffix("ppm"))
        squares += np.where(
            np.abs(difference) <= tolerance * (1 + 1e-12), (difference / tolerance) ** 2, np.nan
        )
    distances, pairs, taken = np.sqrt(squares), {}, set()
    for distance, a, r in sorted((d, a, r) for (a, r), d in np.ndenumerate(distances) if not np.isnan(d)):
        if a not in pairs and not (one_to_one and r in taken):
            pairs[a] = (r, distance)
            taken.add(r)
    return pairs


def random_case(seed):
    """Crowded, tied, constant or far-apart values, some missing, with any mix of tolerances."""
    rng = np.random.default_rng(seed)
    n_ref, n_alt = rng.integers(1, 70, 2)
    kinds = [
        (lambda n: rng.normal(0, 3, n), [None, 0.3, 2.0]),
        (lambda n: rng.integers(0, 5, n) * 1.0, [None, 0.5, 1.0]),
        (lambda n: 500 + rng.normal(0, 0.02, n), [None, "20ppm", 0.01]),
        (lambda n: rng.uniform(100, 200, n), ["90000ppm"]),
        (lambda n: np.full(n, 0.1), [None, 1.0]),
        (lambda n: rng.lognormal(0, 3, n) + rng.choice([0, 1e9]), [None, 50.0]),
    ]
    chosen = [kinds[i] for i in rng.integers(0, len(kinds), rng.integers(1, 5))]
    ref, alt = (np.array([draw(n) for draw, _ in chosen]) for n in (n_ref, n_alt))
    for values in (ref, alt):
        values[:, 1:][rng.random(values[:, 1:].shape) < 0.03] = np.nan
    return ref, alt, [options[rng.integers(len(options))] for _, options in chosen]


@pytest.mark.parametrize("one_to_one", [False, True])
def test_equals_a_brute_force_search(one_to_one):
    matched = 0
    for seed in range(200):
        case = random_case(seed)
        found = ours(*case, one_to_one)
        assert found == brute_force(*case, one_to_one), f"seed {seed}"
        matched += len(found)
    assert matched > 2000


def test_a_partner_in_the_corner_of_the_tolerances_beats_nearer_rows_outside_them():
    ref = [[1.01] * 20 + [0.9], [*np.linspace(0, 0.1, 20), 0.9]]
    assert ours(ref, [[0], [0]], [1, 1]) == {0: (20, pytest.approx(0.9 * 2**0.5))}


def test_a_difference_of_exactly_the_tolerance_is_within_it():
    assert list(ours([[0.6]], [[1.1, 1.1000001, 0.1]], [0.5])) == [0, 2]
    assert list(ours([[500.0]], [[500.01, 500.0100001, 499.99, 499.9899999]], ["20ppm"])) == [0, 2]


def test_one_to_one_gives_the_loser_its_next_partner():
    found = ours([[10, 13]], [[11, 10.5, 10.6]], [2.2], one_to_one=True)
    assert {a: r for a, (r, _) in found.items()} == {0: 1, 1: 0}


def test_one_to_one_pairs_repeated_rows_in_their_order():
    found = ours([[7.0] * 300], [[7.0] * 400], [None], one_to_one=True)
    assert found == {i: (i, 0) for i in range(300)}


def test_one_to_one_refuses_too_many_contested_pairs(monkeypatch):
    monkeypatch.setattr(pairing, "MAX_CONTESTED_PAIRS", 1000)
    with pytest.raises(InputError, match=r"9,801 pairs.*--tolerance"):
        ours([np.arange(100.0)], [np.arange(100.0) + 500], [None], one_to_one=True)


def test_values_too_large_to_square_are_refused():
    with pytest.raises(InputError, match="'d0' are too large"):
        ours([[1e300, -1e300]], [[0]], [None])
