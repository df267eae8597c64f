import math

import numpy as np
import pytest

from pyprophet_alignexport.quant import stacks
from pyprophet_alignexport.quant.directlfq import directlfq

NA = math.nan


def solve(runs_by_ion):
    table = np.array(runs_by_ion, dtype=float)
    ion, run = np.indices(table.shape).reshape(2, -1)
    result = directlfq(np.zeros_like(ion), ion, run, table.ravel())
    return dict(zip(result.run.tolist(), result.intensity.tolist(), strict=True)), result.disconnected


def test_a_missing_ion_does_not_move_the_profile_and_the_sum_is_kept():
    # The profile is 1 : 2 : 4, and the intensities sum to 77.
    assert solve([[1, 2, NA], [NA, 20, 40], [2, 4, 8]]) == (pytest.approx({0: 11, 1: 22, 2: 44}), 0)


def test_the_median_ignores_an_interfered_ion():
    assert solve([[1, 2, 4], [2, 4, 8], [4, 8, 37]])[0] == pytest.approx({0: 10, 1: 20, 2: 40})


def test_ions_are_shifted_through_an_ion_between_them():
    found, disconnected = solve([[1, 2, NA, NA], [NA, 4, 8, NA], [NA, NA, 45, 90]])
    assert found == pytest.approx({0: 10, 1: 20, 2: 40, 3: 80}) and not disconnected


def test_ions_that_share_no_run_keep_their_levels_and_are_counted():
    assert solve([[1, 2, NA, NA], [NA, NA, 50, 70]]) == (pytest.approx({0: 1, 1: 2, 2: 50, 3: 70}), 1)


def test_an_ion_of_one_run_gives_no_value_but_counts_in_the_sum():
    assert solve([[1, 2, NA], [NA, NA, 6]])[0] == pytest.approx({0: 3, 1: 6})
    assert solve([[5, 0, -1, math.inf]])[0] == {}


def test_a_single_ion_keeps_its_exact_values():
    assert solve([[18407.94, NA, 0.1]])[0] == {0: 18407.94, 2: 0.1}


def test_an_ion_beyond_the_tenth_is_shifted_onto_the_rest_and_one_beyond_the_hundredth_is_left_out():
    assert solve([[1, 1, 2, NA]] * 10 + [[NA, NA, 40, 80]])[0] == pytest.approx({0: 20, 1: 20, 2: 40, 3: 80})
    assert solve([[1, 1, 2, NA]] * 100 + [[NA, NA, 40, 80]])[0] == pytest.approx({0: 100, 1: 100, 2: 200})


def test_equals_the_authors_program():
    table = [
        [812, 1630, 395, NA, 2210, 990],
        [95, 240, NA, 61, 305, 101],
        [4100, 7700, 2300, 2900, NA, 5600],
        [NA, 410, 88, 150, 498, NA],
    ]
    # From directLFQ 0.3.3, without its normalisation.
    expected = [3704.79707, 7857.340816, 1802.210397, 2620.46622, 10083.253109, 4516.932388]
    assert list(solve(table)[0].values()) == pytest.approx(expected, rel=1e-9)


def test_bits_do_not_depend_on_row_order_threads_parts_or_other_groups(monkeypatch):
    rng = np.random.default_rng(0)
    group, ion, run = np.nonzero(
        rng.random((80, 20, 30)) < rng.random((80, 1, 1)) * rng.random((80, 20, 1)).round()
    )
    rows = [group * 2**56 - 2**62, ion * 2**58, run, rng.lognormal(12, 2, len(run))]
    whole = directlfq(*rows)
    order = np.lexsort((rows[3], group))
    monkeypatch.setattr(stacks, "_ROWS_PER_PART", 100)
    parts = directlfq(*(column[order] for column in rows), threads=3)
    assert all(map(np.array_equal, whole, parts)) and len(whole.run) > 1000


def test_a_repeated_row_is_refused():
    with pytest.raises(ValueError, match="once"):
        directlfq([1, 1], [0, 0], [0, 0], [1, 2])
