"""The error rates, judged by known truth. Each part of the model has a cohort in which it cannot be spared."""

import logging
import shutil

import numpy as np
import pytest

from benchmarks import align_truth
from benchmarks.cohort import Design, simulate, write
from pyprophet_alignexport import align_runs
from pyprophet_alignexport.align.features.leaks import find_leaks
from tests import tools
from tests.align.test_links import weak_links
from tests.places import REAL, needs_real_data

RENAME = align_truth.EDITS["time sub-score renamed"]
# With little else to go by, what is known of the runs counts for more.
ONLY_TIMES_AND_SCORES = (
    "DROP TABLE FEATURE_TRANSITION; DROP TABLE FEATURE_MS2; UPDATE FEATURE SET LEFT_WIDTH = NULL"
)


def false_share(links, cohort, qvalue):
    links = weak_links(links, cohort)
    listed = links.query("SCORE_ALIGNMENT_Q_VALUE < @qvalue")
    assert len(listed) > 150
    return 1 - listed.true.mean()


def without(features, cohort, folder):
    """The weak links of a cohort that lacks these `features`, and has only times and scores."""
    ids = ", ".join(map(str, features.feature_id))
    path = write(cohort, "osw", folder, digits=4)
    tools.edit_osw(path, f"DELETE FROM SCORE_MS2 WHERE FEATURE_ID IN ({ids}); {ONLY_TIMES_AND_SCORES}")
    return weak_links(align_runs(path), cohort)


@pytest.fixture(scope="module")
def punctual(tmp_path_factory):
    """A cohort whose library knows the times well, so that distance from them marks a decoy link.

    Its one sub-score is that distance.
    """
    traits = {"absent": 0.5, "drift": 2, "library_error": 3, "jitter": 5, "time_penalty": 2}
    cohort = simulate(Design(runs=6, precursors=1500, seed=1, links=False, contexts=(), **traits))
    path = tools.edit_osw(
        write(cohort, "osw", tmp_path_factory.mktemp("punctual"), digits=4),
        """CREATE TABLE kept AS SELECT FEATURE_ID, AREA_INTENSITY, APEX_INTENSITY, VAR_NORM_RT_SCORE FROM FEATURE_MS2;
        DROP TABLE FEATURE_MS2; ALTER TABLE kept RENAME TO FEATURE_MS2""",
    )
    return cohort, path


def edited(path, folder, script):
    return tools.edit_osw(shutil.copyfile(path, folder / path.name), script)


def test_the_scores_penalty_for_being_off_time_does_not_flatter_the_error_rate(punctual):
    cohort, path = punctual
    assert false_share(align_runs(path), cohort, 0.1) < 0.14


def test_a_subscore_that_tells_the_time_is_left_out_whatever_its_name(punctual, tmp_path, caplog):
    cohort, path = punctual
    caplog.set_level(logging.INFO, "pyprophet_alignexport")
    links = align_runs(edited(path, tmp_path, RENAME))
    assert false_share(links, cohort, 0.1) < 0.14
    assert "are not used: VAR_RT_SCORE (correlation" in caplog.text
    assert links.equals(align_runs(path))


@pytest.mark.parametrize("delta", ["NULL", "0"])
def test_scores_that_cannot_be_checked_are_left_out(punctual, delta, tmp_path, caplog):
    cohort, path = punctual
    links = align_runs(edited(path, tmp_path, f"{RENAME}; UPDATE FEATURE SET DELTA_RT = {delta}"))
    assert false_share(links, cohort, 0.1) < 0.14
    assert "has no DELTA_RT, so its MS2 scores and sub-scores cannot be used" in caplog.text


@pytest.mark.parametrize(
    ("added", "leaks"),
    [
        (lambda distance, offset, noise: [noise[1], np.ones(len(offset)), np.full(len(offset), np.nan)], []),
        (lambda distance, offset, noise: [distance, distance], [1, 2]),
        (lambda distance, offset, noise: [1 / distance], [1]),
        (lambda distance, offset, noise: [offset], [1]),
        (lambda distance, offset, noise: [distance + noise[1]], [1]),
        (lambda distance, offset, noise: [np.where(noise[1] > 1.5, distance, np.nan)], [1]),
        (lambda distance, offset, noise: [noise[0] + 0.15 * distance], [1]),
        (lambda distance, offset, noise: 0.25 * np.abs(offset) + noise[1:], list(range(20))),
    ],
    ids=[
        "harmless",
        "twice",
        "inverse",
        "signed",
        "blurred",
        "mostly missing",
        "in a sum",
        "a little in many",
    ],
)
def test_leaks_are_found_in_any_form(added, leaks):
    """The first column is harmless, and the others are `added`."""
    rng = np.random.default_rng(0)
    offset = rng.uniform(1, 3, 5000) * rng.choice([-1, 1], 5000)
    distance = np.abs(offset + rng.normal(0, 1, 5000))
    noise = rng.normal(size=(20, 5000))
    subscores = np.column_stack([noise[0], *added(distance, offset, noise)])
    assert sorted(find_leaks(subscores, distance, offset)) == leaks


@pytest.mark.parametrize("decoys", [20, 25, 40, 200])
def test_few_decoy_links_show_the_leak_and_no_chance_correlation(decoys):
    rng = np.random.default_rng(decoys)
    offset = rng.uniform(1, 3, decoys) * rng.choice([-1, 1], decoys)
    distance = np.abs(offset + rng.normal(0, 1, decoys))
    subscores = np.column_stack([distance, rng.normal(size=(decoys, 20))])
    assert list(find_leaks(subscores, distance, offset)) == [0]


def test_a_run_without_weak_analytes_gains_nothing_from_the_other_runs(tmp_path):
    design = Design(
        runs=6, precursors=1500, seed=2, absent=0, interference=0, signal=1.8, links=False, contexts=()
    )
    cohort = simulate(design)
    blank = cohort.run_id[0]
    analytes = cohort.feature_truth().to_pandas().query(f"run_id == {blank} and is_analyte")
    links = without(analytes[(analytes.qvalue >= 0.05) | (analytes.precursor_id % 2 == 1)], cohort, tmp_path)
    in_blank = links.query(f"RUN_ID == {blank}")
    assert len(in_blank) > 50 and not in_blank.true.any()
    assert in_blank.SCORE_ALIGNMENT_PEP.mean() > 0.96
    assert (links.SCORE_ALIGNMENT_Q_VALUE[links.true] < 0.1).mean() > 0.5


def test_a_weak_peak_gains_from_members_in_the_runs_that_are_like_its_own(tmp_path):
    """A third of the precursors are only in the even runs, and a third only in the odd ones."""
    cohort = simulate(
        Design(runs=12, precursors=1200, seed=1, absent=0, interference=0, links=False, contexts=())
    )
    truth = cohort.feature_truth().to_pandas()
    lacking = truth[truth.precursor_id % 3 == truth.run_id.isin(cohort.run_id[1::2])]
    links = without(lacking.query("is_analyte"), cohort, tmp_path).query("PRECURSOR_ID % 3 < 2")
    assert links.SCORE_ALIGNMENT_PEP[links.true].mean() < 0.3
    assert links.SCORE_ALIGNMENT_PEP[links.FEATURE_ID.isin(lacking.feature_id)].mean() > 0.96


def plasma(seed, folder, edit=""):
    truth = align_truth.plasma_truth(REAL / "plasma" / f"seed{seed}.truth.parquet")
    return align_truth.measure(REAL / "plasma" / f"seed{seed}.osw.gz", truth, folder, edit)


@needs_real_data
def test_the_plasma_figures_hold_though_the_time_subscore_has_another_name(tmp_path):
    """The figures are those of docs/measurements.md."""
    seeds = [plasma(11, tmp_path, RENAME), plasma(12, tmp_path), plasma(13, tmp_path)]
    pooled = sum(seeds)
    assert (pooled["false"] <= pooled.claimed).all()
    np.testing.assert_allclose(pooled["false"] / pooled.recovered, [0.026, 0.073, 0.20], atol=0.01)
    np.testing.assert_allclose(pooled.filled / pooled.holes, [0.28, 0.46, 0.66], atol=0.015)
    strictest = [counts.loc["q < 0.05"] for counts in seeds]
    np.testing.assert_allclose(
        [row["false"] / row.recovered for row in strictest], [0.059, 0.008, 0.013], atol=0.01
    )
