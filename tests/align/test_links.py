"""What `align` links, judged by the simulator's truth."""

import json
from collections import Counter

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from benchmarks import align_real
from benchmarks.align_accuracy import REALISTIC
from benchmarks.cohort import Design, simulate, write
from pyprophet_alignexport import AlignConfig, OptionError, align_runs
from tests import tools
from tests.places import REAL, needs_real_data


def settings(links):
    return json.loads(links.schema.metadata[b"pyprophet_alignexport"])["settings"]


def weak_links(links, cohort):
    """Target links to weak peak groups of target precursors, with whether each is `true`."""
    truth = cohort.feature_truth().to_pandas().set_index("feature_id")
    links = links.to_pandas().query("DECOY == 1").join(truth, on="FEATURE_ID")
    links["true"] = links.is_analyte & links.REFERENCE_FEATURE_ID.map(truth.is_analyte)
    return links.query("qvalue >= 0.05 and not decoy")


def test_error_rates_hold_for_what_the_export_recovers(tmp_path):
    design = Design(
        runs=8, precursors=2500, seed=31, absent=0.3, drift=150, links=False, contexts=(), **REALISTIC
    )
    cohort, out = simulate(design), tmp_path / "links.parquet"
    path = write(cohort, "oswpq", tmp_path, digits=1)
    links = weak_links(align_runs(path, out=out), cohort)
    table = tools.table(path, alignment=out, max_alignment_qvalue=0.05).query("from_alignment == 1")
    listed = links[links.SCORE_ALIGNMENT_Q_VALUE < 0.05]
    assert set(table.id) == set(listed.FEATURE_ID)
    assert listed.true.mean() >= 0.925
    assert listed.true.sum() > 0.55 * links.true.sum() > 400
    assert links.SCORE_ALIGNMENT_PEP.mean() == pytest.approx(1 - links.true.mean(), abs=0.06)


def test_each_link_joins_two_runs_of_one_precursor(cohort, cohort_links):
    truth = cohort.feature_truth().to_pandas().set_index("feature_id")
    links = pd.read_parquet(cohort_links)
    feature, reference = (
        truth.loc[links[name]].reset_index() for name in ("FEATURE_ID", "REFERENCE_FEATURE_ID")
    )
    assert links.FEATURE_ID.is_unique
    assert not links.duplicated(["PRECURSOR_ID", "RUN_ID", "DECOY"]).any()
    assert feature.precursor_id.equals(links.PRECURSOR_ID) and reference.precursor_id.equals(
        links.PRECURSOR_ID
    )
    assert feature.run_id.equals(links.RUN_ID) and (reference.run_id != links.RUN_ID).all()
    assert (reference.qvalue < 0.05).all()
    assert set(links.query("DECOY == -1").SCORE_ALIGNMENT_PEP) == {1}
    times = pd.Series(cohort.peaks.rt.ravel(), cohort.feature_id.ravel())
    assert links.REFERENCE_RT.tolist() == times[links.REFERENCE_FEATURE_ID].tolist()


def test_fragment_cosines_are_against_the_other_runs(cohort, cohort_links):
    roots = np.sqrt(cohort.peaks.areas.reshape(-1, 6).astype(float).round(1))
    unit = dict(zip(cohort.feature_id.ravel(), roots / np.linalg.norm(roots, axis=1)[:, None], strict=True))
    confident = set(cohort.feature_id[cohort.ms2.qvalue < 0.05])
    run_of = dict(
        zip(cohort.feature_id.ravel(), np.repeat(cohort.run_id, cohort.feature_id[0].size), strict=True)
    )
    expected, found = [], []
    for _, links in list(pd.read_parquet(cohort_links).groupby("PRECURSOR_ID"))[:60]:
        members = {links.REFERENCE_FEATURE_ID.iloc[0], *confident.intersection(links.FEATURE_ID)}
        for link in links.itertuples():
            pattern = sum(unit[member] for member in members if run_of[member] != link.RUN_ID)
            expected.append(unit[link.FEATURE_ID] @ pattern / np.linalg.norm(pattern))
            found.append(link.FRAGMENT_COSINE)
    # The few others are in precursors where a member lost its cell to a weak peak group, and has no link.
    assert np.isclose(found, expected, atol=1e-6).mean() > 0.95


def test_bytes_do_not_depend_on_row_order_or_repeats(osw, cohort_links, tmp_path):
    for name in ("RUN", "FEATURE", "FEATURE_TRANSITION", "SCORE_MS2"):
        tools.edit_osw(
            osw,
            f"""CREATE TABLE shuffled AS SELECT * FROM {name} ORDER BY rowid * 7919 % 1009, -rowid;
            INSERT INTO shuffled SELECT * FROM {name} LIMIT 50;
            DROP TABLE {name}; ALTER TABLE shuffled RENAME TO {name}""",
        )
    align_runs(osw, AlignConfig(threads=1), out=tmp_path / "again.parquet")
    assert (tmp_path / "again.parquet").read_bytes() == cohort_links.read_bytes()


def test_layouts_agree():
    first, *others = (align_runs(tools.fixture(layout)) for layout in tools.LAYOUTS)
    for other in others:
        tools.assert_same(other.to_pandas(), first.to_pandas(), rtol=1e-5)


def test_the_automatic_tolerance_follows_the_jitter(cohort_links):
    """The simulated jitter is 3 s with heavy tails: 99% of differences between runs lie within about 12 s."""
    links = pq.read_table(cohort_links)
    assert 8 < settings(links)["rt_tolerance"] < 25
    assert settings(links)["mobility_tolerance"] is None


def test_wrong_anchors_do_not_widen_the_window(osw):
    tools.edit_osw(
        osw,
        """UPDATE FEATURE SET EXP_RT = EXP_RT + rowid % 500 - 250
        WHERE rowid % 6 = 0 AND ID IN (SELECT FEATURE_ID FROM SCORE_MS2 WHERE QVALUE < 0.01)""",
    )
    assert settings(align_runs(osw))["rt_tolerance"] < 60


def test_anchors_are_widened_where_no_qvalue_reaches_one_percent(cohort, osw):
    tools.edit_osw(osw, "UPDATE SCORE_MS2 SET QVALUE = max(QVALUE, 0.013)")
    listed = weak_links(align_runs(osw), cohort).query("SCORE_ALIGNMENT_Q_VALUE < 0.05")
    assert len(listed) > 150 and listed.true.mean() > 0.9


def test_a_file_with_only_the_best_peak_groups_aligns(cohort, osw):
    tools.edit_osw(osw, "DELETE FROM SCORE_MS2 WHERE RANK > 1")
    links = align_runs(osw)
    listed = weak_links(links, cohort).query("SCORE_ALIGNMENT_Q_VALUE < 0.05")
    assert settings(links)["rt_tolerance"] < 30
    assert len(listed) > 100 and listed.true.mean() > 0.9


def test_the_same_bytes_come_from_many_blocks_at_any_thread_count_and_limit(cohort, cohort_osw, monkeypatch):
    """The samples are cut down too, so that this cohort is treated as a large one."""
    for name, size in {
        "blocks._FEATURES_PER_BLOCK": 4000,
        "drift.anchors._ANCHORS_PER_RUN": (100, 100),
        "candidates._FEATURES_FOR_DECOYS": 20_000,
        "scoring._EXAMPLES_FOR_TRAINING": 700,
        "scoring._TRACKS_FOR_TRAINING": 1000,
    }.items():
        monkeypatch.setattr(f"pyprophet_alignexport.align.{name}", size)
    one, two = (
        align_runs(cohort_osw, AlignConfig(threads=threads, memory_limit=limit))
        for threads, limit in ((1, "150MB"), (2, "4GB"))
    )
    assert one.equals(two, check_metadata=True)
    listed = weak_links(one, cohort).query("SCORE_ALIGNMENT_Q_VALUE < 0.05")
    assert len(listed) > 150 and listed.true.mean() > 0.9


def test_a_qvalue_is_the_mean_pep_of_the_weak_links_up_to_it(cohort, cohort_links):
    links = weak_links(pq.read_table(cohort_links), cohort)
    peps = links.SCORE_ALIGNMENT_PEP.to_numpy()
    np.testing.assert_allclose(links.SCORE_ALIGNMENT_Q_VALUE, [peps[peps <= pep].mean() for pep in peps])


def test_a_target_tolerance_is_seconds_or_a_share(cohort_osw):
    links = align_runs(cohort_osw, AlignConfig(target_rt_tolerance=40))
    assert settings(links)["rt_tolerance"] == 40
    assert 35 < np.abs(links.to_pandas().query("DECOY == -1").RT_DEVIATION).max() <= 40
    share = settings(align_runs(cohort_osw, AlignConfig(target_rt_tolerance=0.01)))["rt_tolerance"]
    assert share == pytest.approx(64, rel=0.1)  # The peptides elute over 6,400 s.


def test_a_target_mobility_tolerance_excludes_peaks(tmp_path):
    cohort = simulate(Design(runs=3, precursors=800, seed=5, mobility=True, links=False, contexts=()))
    path = write(cohort, "oswpq", tmp_path, digits=1)
    wide, narrow = (align_runs(path, AlignConfig(target_mobility_tolerance=t)) for t in (0.1, 0.02))
    assert [settings(links)["mobility_tolerance"] for links in (wide, narrow)] == [0.1, 0.02]
    wrong = [(~weak_links(links, cohort).is_analyte).sum() for links in (wide, narrow)]
    assert wrong[1] < 0.85 * wrong[0]


def test_a_stricter_threshold_links_more_peak_groups_as_weak(cohort, cohort_osw):
    links = align_runs(cohort_osw, AlignConfig(max_rs_peakgroup_qvalue=0.01)).to_pandas()
    qvalue = pd.Series(cohort.ms2.qvalue.ravel(), cohort.feature_id.ravel())
    assert qvalue[links.REFERENCE_FEATURE_ID].max() < 0.01
    assert qvalue[links.FEATURE_ID].between(0.01, 0.05).sum() > 50


def test_a_file_with_only_times_and_scores_still_aligns(cohort, osw, caplog):
    tools.edit_osw(
        osw,
        """DROP TABLE FEATURE_TRANSITION; DROP TABLE FEATURE_MS2; DROP TABLE FEATURE_MS1;
        UPDATE FEATURE SET LEFT_WIDTH = NULL; UPDATE FEATURE SET EXP_RT = NULL WHERE rowid % 97 = 0""",
    )
    links = weak_links(align_runs(osw, AlignConfig(target_mobility_tolerance=0.02)), cohort)
    assert "no fragment areas" in caplog.text and "--target_mobility_tolerance is not used" in caplog.text
    assert links.FRAGMENT_COSINE.isna().all()
    assert links.SCORE_ALIGNMENT_PEP.mean() == pytest.approx(1 - links.true.mean(), abs=0.1)


def test_small_molecules_align_like_peptides(osw, cohort_links):
    tools.edit_osw(
        osw,
        """INSERT INTO COMPOUND SELECT ID, MODIFIED_SEQUENCE, '', '', '', DECOY FROM PEPTIDE;
        INSERT INTO PRECURSOR_COMPOUND_MAPPING SELECT * FROM PRECURSOR_PEPTIDE_MAPPING;
        DELETE FROM PRECURSOR_PEPTIDE_MAPPING; ALTER TABLE SCORE_MS2 RENAME TO SCORE_MS1""",
    )
    assert align_runs(osw).equals(pq.read_table(cohort_links))


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("DELETE FROM RUN WHERE rowid > 1", "holds one run"),
        ("DROP TABLE SCORE_MS2", "run `pyprophet score` first"),
        ("DELETE FROM FEATURE", "holds no features"),
        ("UPDATE SCORE_MS2 SET QVALUE = 0.5", "no two runs share 10 confident precursors"),
        ("UPDATE FEATURE SET EXP_RT = 5", "the same retention time"),
        ("DELETE FROM SCORE_MS2 WHERE QVALUE >= 0.05", "too few links to estimate an error rate: 0 to weak"),
        ("DELETE FROM SCORE_MS2 WHERE RANK > 1", "too few links to estimate an error rate"),
        ("UPDATE SCORE_MS2 SET PEP = NULL", "error rate of references is unknown"),
    ],
)
def test_no_error_rate_is_made_up(script, cause, tmp_path):
    path, out = tools.bent("osw", tmp_path, osw=script), tmp_path / "links.parquet"
    error = tools.refusal("align", "--in", path, "--out", out, "--report", tmp_path / "report.html")
    assert cause in error and str(path) in error
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    "options",
    [
        {"target_rt_tolerance": -1},
        {"target_rt_tolerance": float("nan")},
        {"target_mobility_tolerance": "auto"},
        {"max_rs_peakgroup_qvalue": 0},
        {"rt_map": ("a", "b", "map.tsv")},
        {"threads": 0},
        {"align_within": "Fraction"},
        {"design": "design.tsv"},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(OptionError, match=next(iter(options))):
        AlignConfig(**options)


@needs_real_data
def test_real_peaks_come_back_when_demoted_and_leave_a_gap_when_deleted(tmp_path):
    path = REAL / "strep" / "strep.osw"
    confident, weak = align_real.read_peaks(path)
    counts, rng = Counter(), np.random.default_rng(2)
    for _, peaks in confident.groupby("run"):
        counts += align_real.trial(path, tmp_path, peaks[::3], peaks[1::3], weak, rng)
    assert counts["back"] >= 0.9 * counts["demoted"] > 120
    assert counts["replaced"] <= 0.1 * counts["deleted"]
