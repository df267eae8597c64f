import csv
import math
import statistics
import tracemalloc
from collections import defaultdict
from itertools import combinations

import numpy as np
import pytest

from pyprophet_alignexport.quant import stacks
from pyprophet_alignexport.quant.maxlfq import maxlfq
from tests.places import REAL, needs_real_data

NA = math.nan


def solve(log2_by_ion):
    """One group, given as ions by runs; return its log2 profile by run and the disconnected count."""
    table = np.array(log2_by_ion, dtype=float)
    ion, run = np.indices(table.shape).reshape(2, -1)
    result = maxlfq(np.zeros_like(ion), ion, run, 2 ** table.ravel())
    return dict(zip(result.run.tolist(), np.log2(result.intensity), strict=True)), result.disconnected


def by_cell(result):
    cells = zip(result.group.tolist(), result.run.tolist(), strict=True)
    return dict(zip(cells, np.log2(result.intensity), strict=True))


def random_rows(seed, groups, runs, most_ions):
    rng = np.random.default_rng(seed)
    columns = []
    for group in np.sort(rng.integers(-(2**63), 2**63 - 1, groups)):
        ions = rng.integers(-(2**63), 2**63 - 1, rng.integers(1, most_ions + 1))
        ion, run = np.nonzero(rng.random((len(ions), runs)) < rng.choice([0.05, 0.2, 0.6, 1]))
        order = rng.permutation(len(ion))
        columns.append(
            (np.full(len(ion), group), ions[ion[order]], run[order], rng.lognormal(12, 2, len(ion)))
        )
    return [np.concatenate(column) for column in zip(*columns, strict=True)]


def plain_loops(group, ion, run, intensity):
    observed = defaultdict(lambda: defaultdict(dict))
    for g, i, r, value in zip(group.tolist(), ion.tolist(), run.tolist(), intensity, strict=True):
        observed[g][r][i] = math.log2(value)
    cells, disconnected = {}, 0
    for g, ions in observed.items():
        sets = []
        for r in ions:
            touched = [runs for runs in sets if any(ions[r].keys() & ions[other] for other in runs)]
            sets = [runs for runs in sets if runs not in touched] + [[r, *(x for t in touched for x in t)]]
        disconnected += len(sets) > 1
        for runs in sets:
            values = [value for r in runs for value in ions[r].values()]
            if len(runs) == 1:
                cells[g, runs[0]] = statistics.median(values)
                continue
            equations, ratios = [], []
            for a, b in combinations(runs, 2):
                if shared := ions[a].keys() & ions[b]:
                    equations.append([(r == a) - (r == b) for r in runs])
                    ratios.append(statistics.median(ions[a][i] - ions[b][i] for i in shared))
            fit = np.linalg.lstsq(equations, ratios, rcond=1e-10)[0]
            cells |= {(g, r): x - fit.mean() + np.mean(values) for r, x in zip(runs, fit, strict=True)}
    return cells, disconnected


def test_ratios_that_disagree_are_fitted_by_least_squares():
    # The links are B-A = 1, C-B = 1 and C-A = 5. Their misfit of 3 is shared: B-A = C-B = 2.
    profile, disconnected = solve([[10, 11, NA], [NA, 20, 21], [14, NA, 19]])
    mean = (10 + 11 + 20 + 21 + 14 + 19) / 6
    assert profile == pytest.approx({0: mean - 2, 1: mean, 2: mean + 2})
    assert disconnected == 0


def test_the_median_ratio_ignores_an_interfered_ion():
    assert solve([[10, 11], [12, 13], [8, 18]])[0] == pytest.approx({0: 11.5, 1: 12.5})


def test_an_even_number_of_ratios_gives_the_mean_of_the_middle_two():
    assert solve([[10, 10], [10, 11], [10, 13], [10, 22]])[0] == pytest.approx({0: 11, 1: 13})


def test_runs_are_compared_through_a_run_between_them():
    assert solve([[10, 12, NA], [NA, 20, 18]])[0] == pytest.approx(
        {0: 15 - 2 / 3, 1: 15 + 4 / 3, 2: 15 - 2 / 3}
    )


def test_each_connected_set_is_centred_alone_and_a_lone_run_gets_its_median():
    profile, disconnected = solve(
        [[10, 12, NA, NA], [14, 16, NA, NA], [NA, NA, 1, NA], [NA, NA, 2, NA], [NA, NA, 9, NA]]
    )
    assert profile == pytest.approx({0: 12, 1: 14, 2: 2})
    assert disconnected == 1


def test_a_single_ion_keeps_its_exact_values():
    values = [18407.94, 288878.51, 0.1]
    assert maxlfq([7, 7, 7], [1, 1, 1], [0, 1, 2], values).intensity.tolist() == values


@pytest.mark.parametrize("missing", [0, -5, NA, math.inf])
def test_unusable_intensities_are_missing(missing):
    result = maxlfq([1, 1, 1, 1, 2], [0, 0, 0, 1, 0], [0, 1, 2, 1, 0], [4, 8, missing, missing, missing])
    assert by_cell(result) == {(1, 0): 2, (1, 1): 3}
    assert result.disconnected == 0


@pytest.mark.parametrize("rows", [([], [], [], []), ([1], [1], [0], [0.0])])
def test_nothing_observed_gives_nothing(rows):
    result = maxlfq(*rows)
    assert [(len(column), column.dtype) for column in result[:3]] == [
        (0, "int64"),
        (0, "int64"),
        (0, "float64"),
    ]
    assert result.disconnected == 0


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (([2, 1], [0, 0], [0, 0], [1, 1]), "sorted by group"),
        (([1, 1], [0, 0], [0, 0], [1, 2]), "once"),
        (([1, 1], [0], [0, 1], [1, 2]), "equal length"),
    ],
)
def test_rows_that_break_the_contract_are_refused(rows, cause):
    with pytest.raises(ValueError, match=cause):
        maxlfq(*rows)


@pytest.mark.parametrize(("groups", "runs", "ions"), [(150, 2, 5), (150, 7, 8), (25, 37, 40), (6, 70, 6)])
def test_equals_plain_loops(groups, runs, ions):
    rows = random_rows(runs, groups, runs, ions)
    expected, disconnected = plain_loops(*rows)
    result = maxlfq(*rows)
    assert list(by_cell(result)) == sorted(expected)
    assert by_cell(result) == pytest.approx(expected, abs=1e-10)
    assert result.disconnected == disconnected


def test_bits_do_not_depend_on_row_order_threads_parts_or_other_groups(monkeypatch):
    rows = random_rows(1, 80, 30, 20)
    whole = by_cell(maxlfq(*rows))
    order = np.lexsort((rows[3], rows[0]))
    monkeypatch.setattr(stacks, "_ROWS_PER_PART", 100)
    assert by_cell(maxlfq(*(column[order] for column in rows), threads=3)) == whole


def test_a_thousand_runs_need_little_memory():
    rng = np.random.default_rng(0)
    ion, run = np.nonzero(rng.random((40, 1000)) < 0.3)
    truth = rng.normal(0, 1, 1000)
    intensity = 2 ** (truth[run] + rng.normal(20, 2, 40)[ion])
    tracemalloc.start()
    result = maxlfq(np.zeros_like(ion), ion, run, intensity)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.ptp(np.log2(result.intensity) - truth) < 1e-9
    assert peak < 50e6  # All the ratios at once would take 320 MB.


@needs_real_data
def test_equals_iq():
    ions, expected = (
        list(csv.DictReader((REAL / "maxlfq" / name).read_text().splitlines(), delimiter="\t"))
        for name in ("ions.tsv", "expected_log2.tsv")
    )
    result = maxlfq(
        [int(row["protein"][1:]) for row in ions],
        np.unique([row["ion"] for row in ions], return_inverse=True)[1],
        [int(row["run"][3:]) for row in ions],
        [float(row["intensity"]) for row in ions],
    )
    cells = {
        (int(row["protein"][1:]), run): float(row[f"run{run}"])
        for row in expected
        for run in range(8)
        if row[f"run{run}"]
    }
    assert by_cell(result) == pytest.approx(cells, abs=1e-8)
    assert result.disconnected == sum(int(row["disconnected"]) for row in expected) > 0
