import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone, is_regressor
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

from pyprophet_alignexport import Calibration, InputError, OptionError
from tests.places import ROOT

GRADIENT = 3600.0
GRID = np.linspace(0, GRADIENT, 361)


def wave(x):
    return x + 60 * np.sin(2 * np.pi * x / GRADIENT)


def pairs(n=1000, *, truth=wave, noise=5.0, random=0.0, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, GRADIENT, n)
    y = truth(x) + rng.normal(0, noise, n)
    wrong = round(random * n)
    y[:wrong] = rng.uniform(0, GRADIENT, wrong)
    return x, y


def errors(calibration, truth=wave, at=GRID):
    return np.abs(calibration.predict(at) - truth(at))


@pytest.mark.parametrize("random", [0, 0.05, 0.3])
@pytest.mark.parametrize("spacing", ["density", "uniform"])
def test_follows_a_drift_whatever_the_random_pairs(random, spacing):
    for seed in range(5):
        calibration = Calibration(spacing=spacing).fit(*pairs(random=random, seed=seed))
        assert errors(calibration).mean() < 1
        assert errors(calibration).max() < 5


def test_equals_a_plain_tricube_blend_of_weighted_polynomials():
    x = np.repeat(np.linspace(0, 600, 601), 2)
    # Equal residuals on both sides of each point give all points the same robust weight.
    y = x + 2 * np.sin(x / 50) + np.tile([-10, 10], 601)
    kernels = np.maximum(1 - np.abs((np.clip(x, 100, 500) - [[100], [300], [500]]) / 200) ** 3, 0) ** 3
    kernels /= kernels.sum(axis=0)
    expected = sum(w * np.polyval(np.polyfit(x, y, 2, w=np.sqrt(w)), x) for w in kernels)
    calibration = Calibration("mobility", n_kernels=3, spacing="uniform").fit(x, y)
    assert calibration.predict(x) == pytest.approx(expected, abs=0.05)


def test_a_sharp_bend_in_precise_data_is_not_rejected_as_outliers():
    def late_bend(x):
        return x + 200 * np.exp((x - GRADIENT) / 250)

    calibration = Calibration().fit(*pairs(truth=late_bend, noise=0.3, random=0.05))
    assert np.quantile(errors(calibration, late_bend), 0.99) < 10


@pytest.mark.parametrize("seed", range(3))
def test_a_stretch_of_random_pairs_alone_does_not_drag_the_curve(seed):
    x, y = pairs(2000, seed=seed)
    y[x > 3200] = np.random.default_rng(seed + 10).uniform(0, GRADIENT, np.count_nonzero(x > 3200))
    assert errors(Calibration().fit(x, y), at=GRID[GRID < 3200]).mean() < 1


def test_maps_between_units():
    x, y = pairs(random=0.05)
    assert Calibration().fit(x / 30 - 20, y).predict([10]) == pytest.approx(960, abs=2)


@pytest.mark.parametrize(("quantity", "kernels"), [("rt", 6), ("mz", 2), ("mobility", 2)])
def test_default_kernels(quantity, kernels):
    calibration = Calibration(quantity).fit(*pairs())
    assert (calibration.n_kernels_, calibration.degree_) == (kernels, 2)


def test_degree_one_cannot_follow_a_parabola_that_degree_two_does():
    x = np.linspace(0.6, 1.4, 101)
    y = x + 0.1 * (x - 1) ** 2
    line, parabola = (Calibration("mobility", n_kernels=1, degree=d).fit(x, y).predict(x) for d in (1, 2))
    assert parabola == pytest.approx(y, abs=1e-5)
    assert np.diff(line, 2) == pytest.approx(0, abs=1e-12)


def test_mz_is_modelled_and_reported_in_ppm():
    mz = np.linspace(400, 1200, 801)
    observed = mz * (1 + (mz / 100 + np.resize([-1, 1], 801)) * 1e-6)
    calibration = Calibration("mz").fit(mz, observed)
    assert calibration.predict([1000]) == pytest.approx(1000.01, abs=2e-5)
    assert calibration.median_correction_ == pytest.approx(8, abs=0.02)
    assert calibration.median_residual_ == pytest.approx(1, abs=0.02)
    assert calibration.residuals([1000], [1000.013]) == pytest.approx(3, abs=0.02)


def test_metrics_by_hand():
    # Four points give a shift: the median of -14, -11, -9 and -2. The residuals are -4, -1, 1 and 8.
    calibration = Calibration().fit([100, 200, 300, 400], [86, 189, 291, 398])
    assert (calibration.median_correction_, calibration.median_residual_) == (-10, 2.5)
    assert calibration.ci(1) == (4 + 8) / 2
    assert calibration.ci(0.5) == (1.75 + 2.75) / 2


@pytest.mark.parametrize(
    ("n", "kernels", "degree"),
    [(1, 1, 0), (4, 1, 0), (5, 1, 1), (9, 1, 1), (10, 1, 2), (25, 2, 2), (60, 6, 2)],
)
def test_few_points_give_fewer_kernels_then_a_line_then_a_shift(n, kernels, degree):
    x = np.linspace(100, 3500, n)
    calibration = Calibration().fit(x, x + 30 + np.random.default_rng(n).normal(0, 1, n))
    assert (calibration.n_kernels_, calibration.degree_, calibration.n_points_) == (kernels, degree, n)
    assert errors(calibration, lambda x: x + 30).max() < 4


@pytest.mark.parametrize("n", [3, 5, 8, 12, 20])
def test_one_wrong_pair_among_few_is_ignored(n):
    x = np.linspace(100, 3500, n)
    for wrong in (0, n // 2):
        y = x + 30 + np.random.default_rng(n).normal(0, 1, n)
        y[wrong] += 900
        assert errors(Calibration().fit(x, y), lambda x: x + 30).max() < 10


def test_repeated_values_count_once_towards_the_model():
    calibration = Calibration().fit(np.repeat([100, 200], 500), np.repeat([110, 210], 500))
    assert calibration.degree_ == 0
    assert calibration.predict([0, 1000]) == pytest.approx([10, 1010])


def test_even_kernels_are_fewer_where_one_would_be_empty():
    x = np.concatenate([np.linspace(0, 500, 200), np.linspace(3100, GRADIENT, 200)])
    calibration = Calibration(spacing="uniform").fit(x, x + 30)
    assert calibration.n_kernels_ == 2
    assert errors(calibration, lambda x: x + 30).max() < 1e-6


@pytest.mark.parametrize("quantity", ["rt", "mobility"])
def test_goes_on_linearly_beyond_the_data(quantity):
    x = np.linspace(1000, 2000, 500)
    calibration = Calibration(quantity).fit(x, x + 1e-4 * (x - 1500) ** 2)
    for outside, edge_slope in ((np.linspace(-3000, 1000, 9), 0.9), (np.linspace(2000, 6000, 9), 1.1)):
        slopes = np.diff(calibration.predict(outside)) / 500
        assert slopes == pytest.approx(slopes[0])
        assert slopes[0] == pytest.approx(edge_slope, abs=0.03)


@pytest.mark.parametrize("n", [2, 6, 15, 40, 500])
def test_a_retention_time_map_never_runs_backwards(n):
    wide = np.linspace(-GRADIENT, 2 * GRADIENT, 5001)
    for seed, truth in enumerate([np.negative, np.zeros_like, lambda x: x + 900 * np.sin(x / 200)]):
        calibration = Calibration().fit(*pairs(n, truth=truth, random=0.3, seed=seed))
        assert np.diff(calibration.predict(wide)).min() >= 0


def test_only_pairs_at_one_percent_fdr_are_fitted():
    x = np.arange(100.0)
    qvalue = np.resize([0.01, 0.011, 0.5, np.nan], 100)
    calibration = Calibration().fit(x, x + np.where(qvalue == 0.01, 3, 50), qvalue=qvalue)
    assert (calibration.n_points_, calibration.median_correction_) == (25, pytest.approx(3))


@pytest.mark.parametrize(
    ("n", "good", "used"), [(20_000, 9000, 5000), (20_000, 1200, 1200), (20_000, 10, 500), (300, 10, 300)]
)
def test_the_best_correlating_fragments_are_fitted(n, good, used):
    rank = np.random.default_rng(0).permutation(n)
    correlation = np.where(rank < good, 1.0, 0.6) - 0.2 * rank / n
    mz = np.linspace(200, 1500, n)
    observed = mz * (1 + np.where(rank < used, 3e-6, -20e-6))
    calibration = Calibration("mz").fit(mz, observed, correlation=correlation)
    assert calibration.n_points_ == used
    assert calibration.median_correction_ == pytest.approx(3)
    assert calibration.ci(1) < 1e-6


def test_the_order_of_the_pairs_does_not_matter():
    x, y = pairs(random=0.05)
    x, order = x.round(-1), np.random.default_rng(1).permutation(len(x))
    first, second = Calibration().fit(x, y), Calibration().fit(x[order], y[order])
    assert np.array_equal(first.predict(GRID), second.predict(GRID))


def test_missing_values_stay_missing():
    assert np.isnan(Calibration().fit(*pairs(100)).predict([1, np.nan])).tolist() == [False, True]


@pytest.mark.parametrize(
    "check",
    [
        "check_do_not_raise_errors_in_init_or_set_params",
        "check_estimators_fit_returns_self",
        "check_estimators_overwrite_params",
        "check_estimators_unfitted",
        "check_fit_check_is_fitted",
        "check_fit_idempotent",
        "check_fit_score_takes_y",
        "check_get_params_invariance",
        "check_no_attributes_set_in_init",
        "check_parameters_default_constructible",
        "check_pipeline_consistency",
        "check_readonly_memmap_input",
        "check_regressor_data_not_an_array",
        "check_set_params",
    ],
)
def test_passes_scikit_learns_checks_that_suit_one_feature(check):
    getattr(estimator_checks, check)("Calibration", Calibration())


def test_works_in_a_pipeline_and_a_grid_search():
    x, y = pairs(300)
    frame = pd.DataFrame({"library": x})
    search = GridSearchCV(make_pipeline(Calibration()), {"calibration__n_kernels": [1, 6]}, cv=3)
    assert search.fit(frame, y).best_params_ == {"calibration__n_kernels": 6}
    assert is_regressor(search)


def test_a_pickle_is_fitted_and_a_clone_is_not():
    calibration = Calibration(n_kernels=3).fit(*pairs(100))
    assert np.array_equal(pickle.loads(pickle.dumps(calibration)).predict(GRID), calibration.predict(GRID))
    with pytest.raises(NotFittedError):
        clone(calibration).ci()


@pytest.mark.parametrize(
    ("x", "y", "options", "message"),
    [
        ([], [], {}, "no pairs"),
        ([1], [1], {"qvalue": [0.5]}, "no pairs at 1% FDR"),
        ([1, 2], [1, np.nan], {}, "1 pair.* missing"),
        ([1, 2], [1], {}, "equal length"),
        ([[1, 2]], [1], {}, "one column"),
        (["a"], [1], {}, "takes numbers"),
        ([1j], [1], {}, "takes numbers"),
        ([1], None, {}, "takes numbers"),
        ([0, 1], [1, 1], {}, "not a positive m/z"),
    ],
)
def test_bad_values_are_our_error_and_the_one_that_scikit_learn_expects(x, y, options, message):
    with pytest.raises(InputError, match=message) as caught:
        Calibration("mz").fit(x, y, **options)
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize(
    "setting", [{"quantity": "mass"}, {"n_kernels": 0}, {"n_kernels": 1.5}, {"degree": 3}, {"spacing": "log"}]
)
def test_bad_settings_are_named(setting):
    with pytest.raises(OptionError, match=next(iter(setting))):
        Calibration(**setting).fit([1], [1])


def test_an_interval_takes_a_share_and_not_a_percentage():
    with pytest.raises(OptionError, match="between 0 and 1"):
        Calibration().fit([1], [1]).ci(95)


def test_a_pickle_of_an_earlier_release_opens():
    """It was fitted to y = 2x + 5."""
    calibration = pickle.loads((ROOT / "tests" / "stored" / "calibration.pickle").read_bytes())
    assert isinstance(calibration, Calibration) and calibration.n_points_ == 10
    assert calibration.predict([15, 200]) == pytest.approx([35, 405])
