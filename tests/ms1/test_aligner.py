import math
import re

import numpy as np
import pytest

from benchmarks.align_ms1 import align, load, warped
from pyprophet_alignexport import InputError, MS1Aligner, OptionError
from pyprophet_alignexport.ms1 import reference as reference_module
from pyprophet_alignexport.ms1.aligner import History
from tests.ms1.made_up import at, run
from tests.places import REAL, ROOT, needs_real_data

TEN = (np.arange(100.0, 110), np.ones(10))
REFERENCE = list(run(np.arange(1.0, 601)))


def test_the_dot_product_by_hand():
    # Bins 100 and 101 hold the roots of 9 (not 4, nor the sum) and 16; the query's unit vector is (0.6, 0.8).
    aligner = MS1Aligner([(7, 60, *TEN)], ms1_mass_range=(50, 200))
    match = aligner.align(
        60, [101.0, 100.0, 100.2, 300.0, 102.0, 103.0, 104.0], [16, 9, 4, 99, 0, -1, math.nan]
    )
    assert match == (7, 60, pytest.approx(1.4 / math.sqrt(10)), 60)


@pytest.mark.parametrize(("mz", "found"), [(109.44, 7), (109.46, None), (99.46, 7), (99.44, None)])
def test_bins_end_where_the_formula_says(mz, found):
    # Bins 100 to 109 reach from 99.4 x 1.0005 = 99.4497 to 109.4 x 1.0005 = 109.4547.
    assert MS1Aligner([(7, 60, *TEN)]).align(60, [mz], [1]).reference_scan == found


@pytest.mark.parametrize(("rt", "found"), [(1499.9, None), (1500, 1), (2100, 1), (2100.1, None), (10_500, 2)])
def test_the_window_is_in_the_querys_time(rt, found):
    aligner = MS1Aligner([(1, 600, *TEN), (2, 3600, *TEN)], query_length=10_800)
    assert aligner.align(rt, *TEN).reference_scan == found


def test_a_reference_scan_with_nine_peaks_is_left_out_but_ends_the_run():
    nine = (TEN[0][:9], TEN[1][:9])
    aligner = MS1Aligner([(1, 50, *TEN), (2, 60, *nine)])
    assert (aligner.align(60, *nine).reference_scan, aligner.reference_length) == (1, 60)


@pytest.mark.parametrize(
    ("width", "offset", "tolerance", "length"), [(1.0005, 0.4, 40, 900), (0.02, 0, 25, 500), (5, 1, 0, 600)]
)
def test_matches_equal_a_brute_force_search(width, offset, tolerance, length):
    def vector(mz, intensity):
        bins = {}
        for mass, height in zip(mz, intensity, strict=True):
            if 350 <= mass <= 1100:
                key = math.floor(mass / width + 1 - offset)
                bins[key] = max(bins.get(key, 0), math.sqrt(height))
        norm = math.hypot(*bins.values())
        return {key: value / norm for key, value in bins.items()}

    rng = np.random.default_rng(0)
    shuffled = REFERENCE[:300] + [REFERENCE[i] for i in 300 + rng.permutation(300)]
    vectors = [(number, rt, vector(*peaks)) for number, rt, *peaks in shuffled]
    settings = {"ms1_bin_tol": width, "ms1_bin_offset": offset, "retentiontime_tol": tolerance}
    aligner = MS1Aligner(iter(shuffled), query_length=length, ms1_mass_range=(350, 1100), **settings)
    for _, true_rt, mz, intensity in run(rng.uniform(30, 570, 20), noise=2):
        rt, query = (true_rt + rng.uniform(-30, 30)) * length / 600, vector(mz, intensity)
        score, number, matched_rt = max(
            (sum(value * candidate.get(key, 0) for key, value in query.items()), number, r)
            for number, r, candidate in vectors
            if not tolerance or abs(rt - r * length / 600) <= tolerance
        )
        assert aligner.align(rt, mz[::-1], intensity[::-1])[:3] == (
            number,
            matched_rt,
            pytest.approx(score, abs=1e-5),
        )


@pytest.mark.parametrize(("polarity", "found"), [(1, 2), (-1, 1), (0, 1)])
def test_a_scan_of_the_opposite_polarity_is_no_candidate(polarity, found):
    aligner = MS1Aligner([(1, 50, *TEN, -1), (2, 60, TEN[0] + 5, TEN[1], 1)])
    assert aligner.align(55, *TEN, polarity).reference_scan == found
    assert MS1Aligner([(1, 50, *TEN)]).align(55, *TEN, polarity).reference_scan == 1


def test_the_manuals_example_runs(capsys):
    manual = (ROOT / "docs" / "python.md").read_text().partition("## `MS1Aligner`")[2]
    exec(re.search(r"```python\n(.*?)```", manual, re.S)[1], {})
    assert capsys.readouterr().out == re.search(r"```text\n(.*?)```", manual, re.S)[1]


def test_the_first_ten_are_raw_and_the_eleventh_is_on_the_line():
    aligner = MS1Aligner(REFERENCE)
    truth = [10, 20, 30, 40, 55, 60, 70, 80, 90, 104, 150]
    scans = at(range(10, 120, 10), [REFERENCE[rt - 1] for rt in truth])
    matches = [aligner.align(*scan[1:]) for scan in scans]
    assert [match.matched_rt for match in matches] == truth
    assert [match.aligned_rt for match in matches] == pytest.approx([*truth[:10], 110])


def test_scans_without_a_match_add_nothing_to_the_history():
    clean, gapped = MS1Aligner(REFERENCE), MS1Aligner(REFERENCE)
    for count, (_, rt, *peaks) in enumerate(run(np.arange(10.3, 200, 4.7), noise=2)):
        empty, late = gapped.align(rt, [], []), gapped.align(5000, *peaks)
        assert empty.reference_scan is late.reference_scan is None
        assert np.isnan([*empty[1:3], *late[1:3]]).all()
        assert empty.aligned_rt == pytest.approx(rt if count > 10 else math.nan, abs=1, nan_ok=True)
        assert gapped.align(rt, *peaks) == clean.align(rt, *peaks)


def test_reset_starts_a_run_of_another_length():
    used = MS1Aligner(REFERENCE)
    for scan in REFERENCE[:20]:
        used.align(*scan[1:])
    used.reset(query_length=6000)
    assert used.align(4000, *REFERENCE[401][2:]) == (502, 402, pytest.approx(1), 402)


def history(x, y):
    line = History()
    for pair in zip(x, y, strict=True):
        line.add(*pair)
    return line.aligned(x[-1], math.nan)


def test_the_line_is_least_squares_through_all_of_the_last_250_good_matches():
    x = np.arange(400.0)
    y = 2 * x + np.random.default_rng(0).uniform(-3, 3, 400)
    assert history(x, y) == pytest.approx(np.polyval(np.polyfit(x[-250:], y[-250:], 1), 399))


@pytest.mark.parametrize("seed", range(10))
def test_the_line_withstands_a_third_of_wild_matches(seed):
    rng, x = np.random.default_rng(seed), np.arange(250.0)
    y = 100 + x / 3 + rng.normal(0, 1, 250) + (rng.random(250) < 0.33) * rng.uniform(0, 300, 250)
    assert history(x, y) == pytest.approx(183, abs=0.6)


def test_matches_at_one_time_give_their_level():
    assert history([5.0] * 20, [7.0] * 19 + [90.0]) == 7


@pytest.mark.parametrize(
    "setting",
    [
        {"query_length": 0},
        {"query_length": math.inf},
        {"retentiontime_tol": -1},
        {"retentiontime_tol": math.nan},
        {"ms1_mass_range": (500, 400)},
        {"ms1_mass_range": 500},
        {"ms1_bin_tol": 0},
        {"ms1_bin_tol": "1"},
        {"ms1_bin_tol": 1e-4},
        {"ms1_bin_offset": 1.5},
    ],
)
def test_a_bad_setting_is_named(setting):
    with pytest.raises(OptionError, match=f"--{next(iter(setting))}"):
        MS1Aligner(REFERENCE, **setting)


@pytest.mark.parametrize(
    "scan", [(math.nan, *TEN), (-1, *TEN), (None, *TEN), (1, [1, 2], [1]), (1, ["a"], [1]), (1, *TEN, "+")]
)
def test_a_bad_scan_is_refused(scan):
    with pytest.raises(InputError, match="a scan's"):
        MS1Aligner([(1, 60, *TEN)]).align(*scan)


@pytest.mark.parametrize(
    ("scans", "cause"),
    [([], "no MS1 scan with 10 peaks"), ([(1, 0, *TEN)], "retention time 0"), (REFERENCE, "limit of 5 MS1")],
)
def test_an_unusable_reference_is_refused(monkeypatch, scans, cause):
    monkeypatch.setattr(reference_module, "MAX_SCANS", 5)
    with pytest.raises(InputError, match=cause):
        MS1Aligner(scans)


@needs_real_data
def test_real_runs_are_two_seconds_apart_and_survive_a_curved_gradient_three_times_as_long():
    first, second = (load(REAL / "ms1" / f"orbitrap_{i}.mzML.gz") for i in (1, 2))
    times = np.array([scan[1] for scan in second])
    unwarped = align(first, second, times)[1]
    assert np.median(unwarped - times) == pytest.approx(2, abs=1)
    aligned, calibrated = align(first, second, warped(times, 80))
    assert np.median(np.abs(aligned - unwarped)) <= 6
    assert np.median(np.abs(calibrated - unwarped)) <= 2
