import math

import numpy as np
import pytest

from pyprophet_alignexport.quant.ratio import run_factors

NA = math.nan


def factors(ions_by_run):
    table = np.array(ions_by_run, dtype=float)
    seen = table > 0
    return run_factors(
        lambda run: (np.flatnonzero(seen[run]), table[run, seen[run]]), seen.sum(axis=1), table.shape[1]
    )


def test_missing_weak_ions_do_not_move_a_run():
    # The second run has half the load, and yet the highest median.
    found, sets = factors([[1, 2, 4, 80, 160], [NA, NA, NA, 40, 80], [4, 8, 16, 320, 640]])
    assert found == pytest.approx([1, 2, 0.25])
    assert sets == [[0, 1, 2]]


def test_a_changed_minority_does_not_move_a_run():
    assert factors([[10, 20, 30], [40, 80, 9000]])[0] == pytest.approx([2, 0.5])


def test_runs_are_compared_through_others_and_unconnected_ones_stay():
    table = [[1, 1, 1, NA, NA, NA], [NA, NA, NA, 8, 8, NA], [NA, NA, 2, 4, NA, NA], [NA] * 5 + [7], [NA] * 6]
    found, sets = factors(table)
    assert found == pytest.approx([2, 0.5, 1, 1, 1])
    assert sets == [[0, 1, 2], [3]]


def test_it_finds_the_loading_better_than_the_median_does():
    rng = np.random.default_rng(0)
    loading = rng.normal(0, 1, (15, 1))
    log2 = rng.normal(0, 2, 2000) + loading + rng.normal(0, 0.3, (15, 2000))
    log2[log2 < -1] = NA
    ours = np.std(np.log2(factors(2**log2)[0]) + loading[:, 0])
    assert ours < 0.03 and np.std(np.nanmedian(log2, axis=1) - loading[:, 0]) > 0.2
