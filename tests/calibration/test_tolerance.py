import numpy as np
import pandas as pd
import pytest

from pyprophet_alignexport import (
    BatchPlan,
    Calibration,
    InputError,
    OptionError,
    Tolerance,
    optimise_tolerances,
)

GRADIENT = 3600.0
RT = {"rt": Tolerance("rt")}


class Experiment:
    """Precursors with a known drift and noise. A wider window lets more interferences spoil a match."""

    def __init__(self, n=4000, present=0.6, seed=0, interferences_per_second=0.002):
        rng = np.random.default_rng(seed)
        self.n = n
        self.expected = {"rt": rng.uniform(0, GRADIENT, n), "mz": rng.uniform(400, 1200, n)}
        rt, mz = self.expected.values()
        self.observed = {
            "rt": rt + 60 * np.sin(2 * np.pi * rt / GRADIENT) + rng.normal(0, 5, n),
            "mz": mz * (1 + (8 + rng.normal(0, 1.5, n)) * 1e-6),
        }
        self.present = rng.random(n) < present
        self.interference_at = rng.exponential(1 / interferences_per_second, n)
        self.calls = []

    def __call__(self, indices, widths, calibrations):
        self.calls.append((indices, widths, calibrations))
        found = self.present & (self.interference_at > widths["rt"])
        for name, width in widths.items():
            x = self.expected[name]
            error = self.observed[name] - (calibrations[name].predict(x) if calibrations else x)
            found &= np.abs(error / x * 1e6 if name == "mz" else error) <= width
        rows = indices[found[indices]]
        return {
            **{f"{name}_expected": self.expected[name][rows] for name in widths},
            **{f"{name}_observed": self.observed[name][rows] for name in widths},
        }

    def optimise(self, tolerances, **options):
        return optimise_tolerances(self, tolerances, self.n, gradient=GRADIENT, **options)


def constant_matches(indices, widths, calibrations):
    x = 400.0 + indices
    names = {f"{name}_{side}" for name in widths for side in ("expected", "observed")}
    return dict.fromkeys(names, x)


def test_starts_wide_and_uncalibrated():
    tolerances = {name: Tolerance(name) for name in ("rt", "mz", "mobility")}
    result = optimise_tolerances(constant_matches, tolerances, 100, gradient=GRADIENT)
    assert result.history[0].tolerances == {"rt": 1800, "mz": 30, "mobility": 0.1}


def test_exact_agreement_never_gives_a_tolerance_of_zero():
    result = optimise_tolerances(constant_matches, RT, 100, gradient=GRADIENT)
    assert 0 < result.tolerances["rt"] < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_automatic_tolerances_cover_about_99_percent_of_normal_errors(seed):
    result = Experiment(seed=seed).optimise({**RT, "mz": Tolerance("mz")})
    assert result.converged
    # 2.24 and 3.29 standard deviations hold 97.5% and 99.9%.
    assert 2.24 < result.tolerances["rt"] / 5 < 3.29
    assert 2.24 < result.tolerances["mz"] / 1.5 < 3.29
    assert result.calibrations["rt"].predict([900]) == pytest.approx(960, abs=1.5)
    assert result.calibrations["mz"].median_correction_ == pytest.approx(8, abs=0.2)
    assert result.history[result.kept].merit == max(each.merit for each in result.history)


@pytest.mark.parametrize(("target", "seconds"), [(30, 30), (0.01, 36), (1, 3600), (5000, 5000)])
def test_a_reachable_target_is_met_as_seconds_or_a_share_of_the_gradient(target, seconds):
    result = Experiment(interferences_per_second=1e-4).optimise({"rt": Tolerance("rt", target)})
    assert result.converged
    assert result.tolerances["rt"] == pytest.approx(seconds)


def test_an_unreachable_target_stops_at_the_95_percent_interval():
    result = Experiment(interferences_per_second=1e-4).optimise({"rt": Tolerance("rt", 2)})
    assert result.converged
    assert result.tolerances["rt"] == pytest.approx(1.96 * 5, rel=0.06)


def test_false_matches_across_the_window_do_not_stall_a_targeted_tolerance():
    def three_tenths_false(indices, widths, calibrations):
        rng, x = np.random.default_rng(0), 400.0 + indices
        error = np.where(
            indices % 10 < 3, rng.uniform(-1, 1, len(x)) * widths["rt"], rng.normal(0, 5, len(x))
        )
        return {"rt_expected": x, "rt_observed": x + error}

    # Each round's ci(0.95) is 1 - 0.05 / 0.3 = 83% of the window: 300 s come to 100 s in seven rounds.
    result = optimise_tolerances(three_tenths_false, {"rt": Tolerance("rt", 100, start=300)}, 2000)
    assert (result.tolerances["rt"], result.converged) == (100, True)


def test_an_automatic_step_is_the_99_percent_interval_and_a_tenth_more():
    result = Experiment(n=8000, present=1, interferences_per_second=1e-9).optimise(RT)
    assert result.history[1].tolerances["rt"] == pytest.approx(1.1 * 2.576 * 5, rel=0.04)


def test_a_target_holds_while_an_automatic_tolerance_is_optimised():
    result = Experiment().optimise({**RT, "mz": Tolerance("mz", 4)})
    assert result.tolerances["mz"] == 4
    assert result.tolerances["rt"] < 20


def test_the_callers_merit_decides_which_round_is_kept():
    experiment = Experiment()
    result = experiment.optimise(RT, merit=lambda matches, searched: experiment.calls[-1][1]["rt"])
    assert (result.kept, result.tolerances["rt"]) == (0, 1800)
    assert len(result.history) <= 3


def test_stops_after_twenty_rounds():
    def ever_better(indices, widths, calibrations):
        x = 400.0 + indices
        return {"rt_expected": x, "rt_observed": x + 0.7 * widths["rt"] * np.sin(indices * 1e3)}

    result = optimise_tolerances(ever_better, RT, 500, gradient=GRADIENT)
    assert (len(result.history), result.kept, result.converged) == (20, 19, False)


def test_a_tolerance_may_bring_its_own_calibration_which_stays_unfitted():
    own = Calibration("rt", n_kernels=4, degree=1)
    fitted = Experiment().optimise({"rt": Tolerance("rt", calibration=own)}).calibrations["rt"]
    assert (fitted.n_kernels_, fitted.degree_) == (4, 1)
    assert not hasattr(own, "n_kernels_")


def test_batches_double():
    assert BatchPlan().pools(100_000) == [8000, 8000 + 16_000, 8000 + 16_000 + 32_000, 100_000]
    assert BatchPlan().pools(10) == [10]


def test_pools_batches_until_200_are_confident_and_goes_back_with_a_surplus():
    # 20% x exp(-3.6) = 0.55% match in the widest window, and about 19% in a narrow one.
    experiment = Experiment(n=100_000, present=0.2)
    result = experiment.optimise(RT)
    first, second, third = (indices for indices, _, _ in experiment.calls[:3])
    assert [len(first), len(second), len(third)] == [8000, 24_000, 56_000]
    assert set(first) < set(second) < set(third)
    assert first.mean() == pytest.approx(50_000, rel=0.03)
    assert [each.precursors for each in result.history[:3]] == [56_000, 56_000, 8000]
    assert all(each.confident >= 200 for each in result.history)


def test_the_same_input_gives_the_same_history():
    first, second = (Experiment(n=30_000).optimise(RT).history for _ in range(2))
    assert first == second


def test_takes_a_data_frame_and_leaves_out_missing_values():
    def frame(indices, widths, calibrations):
        table = pd.DataFrame(constant_matches(indices, widths, calibrations))
        table.loc[:9, "mobility_observed"] = np.nan
        return table

    result = optimise_tolerances(frame, {**RT, "mobility": Tolerance("mobility")}, 100, gradient=GRADIENT)
    assert [each.n_points_ for each in result.calibrations.values()] == [100, 90]


def test_fragment_correlations_choose_the_fragments():
    def with_fragments(indices, widths, calibrations):
        mz = np.linspace(200, 1500, 2000)
        correlation = np.tile([0.9, 0.1, 0.1, 0.1], 500)
        observed = mz * (1 + np.where(correlation > 0.7, 3e-6, -20e-6))
        fragments = {"ms2_expected": mz, "ms2_observed": observed, "ms2_correlation": correlation}
        return {**constant_matches(indices, widths, calibrations), **fragments}

    result = optimise_tolerances(with_fragments, {**RT, "ms2": Tolerance("mz")}, 100, gradient=GRADIENT)
    assert result.calibrations["ms2"].median_correction_ == pytest.approx(3)


def test_too_few_matches_is_an_error():
    with pytest.raises(InputError, match=r"too few confident matches.* 9 among 9"):
        optimise_tolerances(constant_matches, RT, 9, gradient=GRADIENT)


def test_a_round_that_loses_its_matches_is_not_kept():
    def only_wide(indices, widths, calibrations):
        return constant_matches(indices[: 0 if calibrations else None], widths, calibrations)

    result = optimise_tolerances(only_wide, RT, 100, gradient=GRADIENT)
    assert (result.tolerances["rt"], result.converged, result.history[-1].confident) == (1800, False, 0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Tolerance("mass"), "quantity"),
        (lambda: Tolerance("rt", -1), "0 or more"),
        (lambda: Tolerance("rt", float("nan")), "0 or more"),
        (lambda: Tolerance("rt", start=0), "above 0"),
        (lambda: Tolerance("rt", calibration=Calibration("mz")), r"must be a Calibration\('rt'\)"),
        (lambda: BatchPlan(first=0), "1 or more"),
        (lambda: optimise_tolerances(constant_matches, RT, 100), "gradient"),
        (lambda: optimise_tolerances(constant_matches, {}, 100), "at least one"),
        (lambda: optimise_tolerances(lambda *_: {}, RT, 100, gradient=1), "no column 'rt_observed'"),
        (lambda: Experiment().optimise(RT, merit=lambda *_: float("nan")), "NaN"),
    ],
)
def test_bad_settings_are_named(call, message):
    with pytest.raises(OptionError, match=message):
        call()
