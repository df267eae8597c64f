"""The array statistics under `align`, against plain loops and known distributions."""

import statistics

import numpy as np
import pytest
from scipy.stats import norm

from pyprophet_alignexport.align.classifier import cross_validated_scores
from pyprophet_alignexport.align.error_rates import fit_peps, odds_by_run, qvalues, with_odds
from pyprophet_alignexport.core import arrays


@pytest.mark.parametrize("seed", range(10))
def test_group_statistics_equal_plain_loops(seed):
    rng = np.random.default_rng(seed)
    group, value = np.sort(rng.integers(0, 15, 40)), rng.integers(0, 6, 40).astype(float)
    expected = [max(np.flatnonzero(group == g), key=lambda i: (value[i], -i)) for g in np.unique(group)]
    assert arrays.best(group, value).tolist() == expected

    value[rng.random(40) < 0.2] = np.nan

    def middle(g, skip=None):
        rest = [v for i, v in enumerate(value) if group[i] == g and i != skip and not np.isnan(v)]
        return statistics.median(rest) if rest else np.nan

    np.testing.assert_array_equal(arrays.median(group, value, 15), [middle(g) for g in range(15)])
    others = [np.nan if np.isnan(value[i]) else middle(g, i) for i, g in enumerate(group)]
    np.testing.assert_array_equal(arrays.median_of_others(group, value, 15), others)


def test_peps_match_a_known_contest():
    """Each target is the higher of a wrong peak and, for 70%, a right one."""
    rng = np.random.default_rng(0)
    wrong, right = rng.normal(size=40_000), np.where(rng.random(40_000) < 0.7, rng.normal(3, 1, 40_000), -99)
    at = np.array([0.5, 1, 1.5, 2, 2.5, 3])
    false = norm.pdf(at) * (0.3 + 0.7 * norm.cdf(at - 3))
    expected = false / (false + 0.7 * norm.pdf(at - 3) * norm.cdf(at))
    curve = fit_peps(np.maximum(wrong, right), rng.normal(size=40_000))
    np.testing.assert_allclose(curve(at), expected, atol=0.05)


def test_few_links_never_give_a_pep_of_zero():
    curve = fit_peps(np.arange(100.0, 120), np.arange(20.0))
    assert curve(np.array([1000.0]))[0] == pytest.approx(1 / 20)


def test_targets_like_decoys_are_all_false():
    rng = np.random.default_rng(1)
    targets = rng.normal(size=3000)
    peps = fit_peps(targets, rng.normal(size=3000))(targets)
    assert peps.mean() > 0.9
    assert qvalues(peps, peps).min() > 0.1


def test_a_qvalue_is_the_mean_pep_of_its_list():
    counted = np.array([0.4, 0.1, 0.4, 0.7])
    np.testing.assert_allclose(qvalues(np.array([0.1, 0.4, 0.7, 0.01]), counted), [0.1, 0.3, 0.4, 0.1])


def test_a_run_of_only_false_links_does_not_borrow_the_others_credit():
    rng = np.random.default_rng(2)
    run = np.repeat(np.arange(5), 1000)
    scores = rng.normal(np.where((run > 0) & (rng.random(5000) < 0.9), 2.5, 0))
    peps = fit_peps(scores, rng.normal(size=5000))(scores)
    adjusted = with_odds(peps, odds_by_run(peps, run, 5)[run])
    assert (peps[run == 0] < 0.5).sum() > 100
    assert (adjusted[run == 0] < 0.5).sum() < 15


def test_the_classifier_finds_nothing_in_noise():
    """With 60 columns and 300 rows, a model scored on its own training rows would separate them."""
    rng = np.random.default_rng(3)
    decoy, ids = np.arange(300) % 2 == 0, np.arange(300)
    scores = cross_validated_scores(rng.normal(size=(300, 60)), decoy, ids, ids, ids >= 0)
    assert (scores[~decoy, None] > scores[decoy]).mean() == pytest.approx(0.5, abs=0.1)
