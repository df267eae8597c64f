"""The array statistics under `align`, against plain loops and known distributions."""

import statistics

import numpy as np
import pytest
from scipy.stats import norm

from pyprophet_alignexport.align.features.fragments import area_table, log_ratios
from pyprophet_alignexport.align.features.leaks import time_penalty
from pyprophet_alignexport.align.features.likeness import learn_likeness
from pyprophet_alignexport.align.read import Fragments
from pyprophet_alignexport.align.records import OtherMembers
from pyprophet_alignexport.align.scoring.classifier import learn
from pyprophet_alignexport.align.scoring.peps import (
    fit_contest,
    fit_mixture,
    odds_by_run,
    tally_by_run,
    with_odds,
)
from pyprophet_alignexport.core import arrays


def labelled(targets, decoys):
    return np.concatenate([targets, decoys]), np.repeat([False, True], [len(targets), len(decoys)])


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
    curve = fit_contest(*labelled(np.maximum(wrong, right), rng.normal(size=40_000)), np.ones(80_000))
    np.testing.assert_allclose(curve(at), expected, atol=0.05)


def test_few_links_never_give_a_pep_of_zero():
    curve = fit_contest(*labelled(np.arange(100.0, 120), np.arange(20.0)), np.ones(40))
    assert curve(np.array([1000.0]))[0] == pytest.approx(1 / 20)


def test_targets_like_decoys_are_all_false():
    rng = np.random.default_rng(1)
    targets = rng.normal(size=3000)
    peps = fit_mixture(*labelled(targets, rng.normal(size=3000)))(targets)
    assert peps.mean() > 0.9
    assert peps.min() > 0.1


@pytest.mark.parametrize("decoys", [20_000, 120_000])
def test_peps_match_a_known_mixture_with_any_number_of_decoys(decoys):
    rng, at = np.random.default_rng(4), np.array([0.5, 1, 1.5, 2, 2.5, 3])
    targets = rng.normal(3 * (rng.random(40_000) < 0.3))
    expected = 0.7 * norm.pdf(at) / (0.7 * norm.pdf(at) + 0.3 * norm.pdf(at - 3))
    np.testing.assert_allclose(
        fit_mixture(*labelled(targets, rng.normal(size=decoys)))(at), expected, atol=0.05
    )


def test_a_run_of_only_false_links_does_not_borrow_the_others_credit():
    rng = np.random.default_rng(2)
    run = np.repeat(np.arange(5), 1000)
    scores = rng.normal(np.where((run > 0) & (rng.random(5000) < 0.9), 2.5, 0))
    peps = fit_mixture(*labelled(scores, rng.normal(size=5000)))(scores)
    adjusted = with_odds(peps, odds_by_run(tally_by_run(peps, run, 5))[run])
    assert (peps[run == 0] < 0.5).sum() > 100
    assert (adjusted[run == 0] < 0.5).sum() < 15


def test_the_classifier_finds_nothing_in_noise():
    """With 60 columns and 300 rows, a model scored on its own training rows would separate them."""
    rng = np.random.default_rng(3)
    decoy, ids = np.arange(300) % 2 == 0, np.arange(300)
    evidence = rng.normal(size=(300, 60))
    scores = learn(evidence, decoy, ids, lambda rows, _: np.ones(len(rows)), penalty=1)(evidence, ids)
    assert (scores[~decoy, None] > scores[decoy]).mean() == pytest.approx(0.5, abs=0.1)


def test_the_time_penalty_is_found_beside_a_subscore_that_varies_with_the_distance():
    rng = np.random.default_rng(5)
    distance = rng.uniform(0, 300, 500)
    shape = rng.normal(distance / 200)
    assert time_penalty(2 * shape - 0.01 * distance, distance, shape[:, None]) == pytest.approx(0.01)


def test_interference_raises_the_highest_fragment_ratio_and_not_the_lowest():
    """A member, then the analyte at half its level with interference on one fragment, then a peak without one."""
    areas = np.array([[4000, 2000, 1000], [2000, 1000, 9000], [4000, 2000, 0]], np.float32)
    row, transition = np.nonzero(areas)
    track = np.zeros(3, int)
    table = area_table(track, Fragments(row, transition, areas[areas > 0]))
    ratios = log_ratios(table, OtherMembers(track, np.arange(3), np.array([True, False, False])))
    np.testing.assert_allclose(np.exp(ratios["lowest_fragment"]), [np.nan, 0.5, 0], atol=0.05)
    np.testing.assert_allclose(np.exp(ratios["highest_fragment"]), [np.nan, 9, 1], rtol=0.05)


def test_a_member_is_expected_in_the_runs_that_are_like_those_that_have_one():
    rng = np.random.default_rng(6)
    condition = rng.permutation(12) % 2
    has = (rng.integers(2, size=(400, 1)) == condition) & (rng.random((400, 12)) < 0.8)
    likeness = learn_likeness(*np.nonzero(has), np.zeros(12, int))
    member = (condition == 0) & (np.arange(12) != np.argmin(condition))
    expected = likeness.expected(np.zeros(12, int), np.arange(12), member)
    assert expected[np.argmin(condition)] == pytest.approx(0.8, abs=0.2)
    assert expected[condition == 1].max() < 0.2
