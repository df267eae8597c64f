import numpy as np
import pytest

from pyprophet_alignexport.quant.maxlfq import maxlfq
from pyprophet_alignexport.quant.weighted import Noise, _least_squares, learn_noise, weighted

NA = np.nan
EVEN = Noise(np.zeros(1), np.log([0.1**2]))


def long(tables):
    """Groups of ions by runs, as the four vectors of a roll-up."""
    tables = np.asarray(tables, float)
    group, ion, run = np.nonzero(tables > 0)
    return group, ion, run, tables[group, ion, run]


def profile(ions_by_run, noise=EVEN):
    return weighted(*long([ions_by_run]), noise=noise)


def test_a_missing_ion_changes_no_ratio_and_the_row_keeps_its_sum():
    # The amounts are 1 : 2 : 4, and the values sum to 10 + 20 + 40 + 100 + 400 + 2 + 4 = 576.
    found = profile([[10, 20, 40], [100, NA, 400], [NA, 2, 4]])
    assert found.intensity == pytest.approx(np.array([1, 2, 4]) * 576 / 7)
    assert found.disconnected == 0


def test_one_ion_keeps_its_values_and_one_run_gets_the_sum():
    assert profile([[3, NA, 7]]).intensity.tolist() == [3, 7]
    assert profile([[3], [7]]).intensity == pytest.approx([10])


def test_runs_that_share_no_ion_are_counted_and_compared_by_their_average_ions():
    # The geometric means are 4, 8 and 20, and the values sum to 50.
    found = profile([[2, 4, NA], [8, 16, NA], [NA, NA, 20]])
    assert found.intensity == pytest.approx(np.array([4, 8, 20]) * 50 / 32)
    assert found.disconnected == 1


def test_one_interfered_value_hardly_counts():
    table = np.outer([100, 200, 300, 400, 500], [1.0, 1, 1, 1, 1, 1])
    table[0, 0] *= 32  # With equal weights, this would double the first run.
    found = profile(table).intensity
    assert found[0] / found[1] == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("shape", [(7, 3), (3, 7)])
def test_the_fit_is_the_weighted_least_squares_solution(shape):
    rng = np.random.default_rng(1)
    values, weights = rng.normal(10, 2, shape), rng.uniform(0.1, 5, shape)
    weights[0, 1] = weights[2, 0] = 0
    run, ion = np.nonzero(weights)
    root = np.sqrt(weights[run, ion])
    terms = np.hstack([np.eye(shape[0])[run], np.eye(shape[1])[ion]])
    effects = np.linalg.lstsq(terms * root[:, None], values[run, ion] * root, rcond=None)[0]
    expected = effects[: shape[0]] + effects[shape[0] :].mean()
    assert _least_squares(values[None], weights[None]).run[0] == pytest.approx(expected)


def test_it_learns_that_weak_ions_scatter_and_so_beats_maxlfq():
    rng = np.random.default_rng(0)
    amounts = rng.normal(0, 1, (150, 1, 12))
    levels = amounts + rng.uniform(6, 16, (150, 8, 1))
    deviation = np.interp(levels, [8, 14], [0.8, 0.1])
    rows = long(2 ** (levels + deviation * rng.normal(size=levels.shape)))
    noise = learn_noise(*rows)
    assert np.sqrt(noise.variance(np.array([7, 15]))) == pytest.approx([0.8, 0.1], rel=0.3)

    def error(found):
        return (np.log2(found.intensity).reshape(150, 12) - amounts[:, 0]).std(axis=1).mean()

    assert error(weighted(*rows, noise=noise)) < 0.7 * error(maxlfq(*rows))
