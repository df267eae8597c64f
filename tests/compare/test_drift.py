import numpy as np
import pyarrow as pa
import pytest

from pyprophet_alignexport import InputError
from pyprophet_alignexport.calibration.settings import CalibrationSettings
from pyprophet_alignexport.compare.dimensions import check_dimensions
from pyprophet_alignexport.compare.matching import match_sides
from pyprophet_alignexport.compare.tables import Side

NOISE = {"mz": 2, "rt": 5, "mobility": 0.004}


def drifted(rt):
    return rt + 40 + 60 * np.sin(rt / 573)


def tables(n=1500, shared=0.6, seed=0, mz_range=(400, 1200), ppm=12):
    """Return reference and alt values by name. The first `shared` of their rows are true pairs."""
    rng = np.random.default_rng(seed)
    ranges = {"mz": mz_range, "rt": (0, 3600), "mobility": (0.7, 1.3)}
    ref, alt = ({name: rng.uniform(*span, n) for name, span in ranges.items()} for _ in range(2))
    true = slice(round(shared * n))
    noise = {name: rng.normal(0, size, n) for name, size in NOISE.items()}
    alt["mz"][true] = (ref["mz"] * (1 + (ppm + noise["mz"]) * 1e-6))[true]
    alt["rt"][true] = (drifted(ref["rt"]) + noise["rt"])[true]
    alt["mobility"][true] = (ref["mobility"] * 1.03 + noise["mobility"])[true]
    return ref, alt


def match(ref, alt, tolerances, calibrate=True):
    dimensions = check_dimensions([(name,) * 3 for name in tolerances], tolerances, calibrate)
    sides = [Side("table", pa.table(each), [each[name] for name in tolerances]) for each in (ref, alt)]
    return match_sides(*sides, dimensions, CalibrationSettings(), calibrate=calibrate, one_to_one=False)


def true_and_false(found):
    return np.count_nonzero(found.alt == found.ref), np.count_nonzero(found.alt != found.ref)


def test_calibration_finds_pairs_that_drifted_beyond_the_tolerances():
    ref, alt = tables()
    tolerances = {"mz": "8ppm", "rt": 20, "mobility": 0.016}
    assert true_and_false(match(ref, alt, tolerances, calibrate=False))[0] < 20
    found = match(ref, alt, tolerances)
    assert true_and_false(found) == (pytest.approx(900, abs=3), 0)
    assert found.calibrations["mz"].median_correction_ == pytest.approx(12, abs=0.4)
    assert found.calibrations["mobility"].predict([1.0]) == pytest.approx(1.03, abs=0.001)
    assert np.abs(found.axes[1].ref - drifted(ref["rt"])).mean() < 1


@pytest.mark.parametrize("seed", range(3))
def test_automatic_tolerances_are_a_few_times_the_noise(seed):
    found = match(*tables(seed=seed), dict.fromkeys(NOISE, "auto"))
    assert all(2.5 < axis.scale / NOISE[axis.name] < 5.5 for axis in found.axes)
    assert true_and_false(found) == (pytest.approx(900, rel=0.02), 0)


def test_without_calibration_automatic_tolerances_span_the_drift():
    found = match(*tables(), {"mz": "auto", "rt": "auto"}, calibrate=False)
    assert not found.calibrations
    assert [axis.scale for axis in found.axes] == pytest.approx([1.1 * (12 + 2.33 * 2), 115], rel=0.05)
    assert true_and_false(found)[0] > 890


def test_finds_the_drift_when_most_rows_in_the_window_are_chance_partners():
    ref, alt = tables(shared=0.3, mz_range=(500, 510))  # Some 4.5 chance partners a row within 30 ppm.
    found = match(ref, alt, {"mz": "auto", "rt": "auto"})
    assert np.abs(found.axes[1].ref - drifted(ref["rt"])).mean() < 2
    assert true_and_false(found)[0] > 0.95 * 450


def test_retention_times_may_be_in_other_units():
    ref, alt = tables()
    ref["rt"] = ref["rt"] / 30 - 20
    assert true_and_false(match(ref, alt, {"mz": "10ppm", "rt": 20}))[0] > 895


def test_a_wide_tolerance_widens_the_search_for_mz_drift():
    found = match(*tables(ppm=70), {"mz": "50ppm", "rt": 20})
    assert found.calibrations["mz"].median_correction_ == pytest.approx(70, abs=0.4)


def test_small_tables_are_calibrated_to_the_ends_of_the_gradient():
    for seed in range(5):
        assert true_and_false(match(*tables(35, shared=1, seed=seed), {"mz": "10ppm", "rt": 25})) == (35, 0)


def test_a_table_agrees_with_itself():
    ref, _ = tables(n=200)
    assert true_and_false(match(ref, ref, {"mz": "auto", "rt": "auto"})) == (200, 0)


def test_another_dimension_is_not_calibrated_and_still_restricts_the_pairs():
    ref, alt = tables(shared=1)
    ref["charge"], alt["charge"] = np.full(1500, 2.0), np.resize([2.0, 3.0], 1500)
    found = match(ref, alt, {"mz": "10ppm", "rt": 25, "charge": 0.5})
    assert list(found.calibrations) == ["mz", "rt"]
    assert found.alt.tolist() == list(range(0, 1500, 2))


@pytest.mark.parametrize(("n", "mz_range"), [(5, (400, 1200)), (1500, (400, 1200)), (300, (500, 501))])
def test_unrelated_tables_get_no_made_up_calibration(n, mz_range):
    for seed in range(3):
        with pytest.raises(InputError, match="no common trend"):
            match(*tables(n, shared=0, seed=seed, mz_range=mz_range), {"mz": "auto", "rt": "auto"})
