"""Runs with too few confident features: left out, or placed by a map or by NORM_RT."""

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from benchmarks.cohort import Design, simulate, write
from pyprophet_alignexport import AlignConfig, align_runs
from pyprophet_alignexport.align.drift.rt_map import read_rt_map
from pyprophet_alignexport.core.runs import Run
from tests import tools

RUNS = (Run(1, "x/a.mzML"), Run(2, "x/b.mzML"))


@pytest.fixture
def poor(cohort, osw):
    """The last run has no confident feature and no NORM_RT, and a gradient three times as long."""
    where = f"WHERE RUN_ID = {cohort.run_id[3]}"
    return tools.edit_osw(
        osw,
        f"""UPDATE SCORE_MS2 SET QVALUE = max(QVALUE, 0.06), SCORE = min(SCORE, 1.5)
            WHERE FEATURE_ID IN (SELECT ID FROM FEATURE {where});
        UPDATE FEATURE SET EXP_RT = 3 * EXP_RT, LEFT_WIDTH = 3 * LEFT_WIDTH, RIGHT_WIDTH = 3 * RIGHT_WIDTH,
            NORM_RT = NULL {where}""",
    )


def true_map(cohort, folder, *, inverse=False, error=0):
    """From the last run to the first, as `align-ms1` would write it."""
    query, reference = 3 * cohort.peaks.expected_rt[3], cohort.peaks.expected_rt[0] + error
    times = (reference, query) if inverse else (query, reference)
    table = pd.DataFrame({"query_scan": 1, "query_rt": times[0], "aligned_rt": 0, "calibrated_rt": times[1]})
    table.to_csv(folder / "map.tsv", sep="\t", index=False)
    return folder / "map.tsv"


def recovered_in_last_run(links, cohort):
    """The true and the false ones, at PEP < 0.2."""
    links = links.to_pandas()
    ids = links.FEATURE_ID[(cohort.run_id[3] == links.RUN_ID) & (links.SCORE_ALIGNMENT_PEP < 0.2)]
    true = int(np.isin(ids, cohort.feature_id[cohort.peaks.source == 0]).sum())
    return true, len(ids) - true


def test_a_poor_run_is_left_out_with_a_warning(cohort, poor, tmp_path):
    out = tmp_path / "links.parquet"
    result = tools.run("align", "--in", poor, "--out", out)
    assert "Warning: data/run_4.mzML is left out" in result.stderr
    assert set(pd.read_parquet(out).RUN_ID) == set(cohort.run_id[:3])


def test_norm_rt_places_a_run_whose_few_anchors_are_wrong(tmp_path):
    """The run is only shifted and stretched, so OpenSWATH's straight calibration is right."""
    cohort = simulate(Design(runs=4, precursors=1000, seed=12, drift=0, links=False, contexts=()))
    last = f"FEATURE_ID IN (SELECT ID FROM FEATURE WHERE RUN_ID = {cohort.run_id[3]})"
    seen = (cohort.ms2.qvalue[:3, :, 0] < 0.01).all(axis=0)
    wrong = ", ".join(map(str, cohort.feature_id[3, seen, 4][:13]))
    path = tools.edit_osw(
        write(cohort, "osw", tmp_path, digits=1),
        f"""UPDATE SCORE_MS2 SET QVALUE = max(QVALUE, 0.06), SCORE = min(SCORE, 1.5) WHERE {last};
        UPDATE SCORE_MS2 SET QVALUE = 0.001, SCORE = 3 WHERE FEATURE_ID IN ({wrong});
        UPDATE FEATURE SET EXP_RT = 1.1 * EXP_RT + 300 WHERE RUN_ID = {cohort.run_id[3]}""",
    )
    true, false = recovered_in_last_run(align_runs(path, report=tmp_path / "report.html"), cohort)
    assert true > 150 and false < 0.08 * true
    assert "NORM_RT" in (tmp_path / "report.html").read_text()

    tools.edit_osw(path, "UPDATE FEATURE SET NORM_RT = NULL")
    result = tools.run("align", "--in", path, "--out", tmp_path / "links.parquet")
    assert "run_4.mzML: its retention times are uncertain" in result.stderr
    doubted_true, doubted_false = recovered_in_last_run(pq.read_table(tmp_path / "links.parquet"), cohort)
    assert doubted_true < 0.8 * true and doubted_false < 10


@pytest.mark.parametrize("inverse", [False, True])
def test_a_map_places_it_whichever_run_was_the_query(cohort, poor, tmp_path, inverse):
    names = ("run_1", "run_4.mzML") if inverse else ("run_4.mzML", "run_1")
    config = AlignConfig(rt_map=[(*names, true_map(cohort, tmp_path, inverse=inverse))])
    true, false = recovered_in_last_run(align_runs(poor, config), cohort)
    assert true > 250 and false < 0.08 * true


def test_a_wrong_map_recovers_next_to_nothing_and_says_so(cohort, poor, tmp_path, caplog):
    config = AlignConfig(rt_map=[("run_4", "run_1", true_map(cohort, tmp_path, error=120))])
    assert sum(recovered_in_last_run(align_runs(poor, config), cohort)) <= 2
    assert "little better than chance" in caplog.text


def test_one_good_run_and_a_map_are_enough(cohort, poor, tmp_path):
    tools.edit_osw(poor, "DELETE FROM FEATURE WHERE RUN_ID IN (SELECT ID FROM RUN WHERE rowid IN (2, 3))")
    out, report = tmp_path / "links.parquet", tmp_path / "report.html"
    arguments = ("align", "--in", poor, "--out", out, "--report", report)
    assert "--rt_map" in tools.refusal(*arguments)
    result = tools.run(*arguments, "--rt_map", "run_4", "run_1", true_map(cohort, tmp_path))
    assert "median peak width" in result.stderr
    assert "Left out, with too few confident features: data/run_2.mzML, data/run_3" in report.read_text()
    assert len(tools.table(poor, alignment=out, max_alignment_qvalue=0.05).query("from_alignment == 1")) > 150


def test_a_map_that_is_not_needed_changes_nothing(cohort, cohort_osw, cohort_links, tmp_path, caplog):
    links = align_runs(cohort_osw, AlignConfig(rt_map=[("run_4", "run_1", true_map(cohort, tmp_path))]))
    assert links.to_pandas().equals(pd.read_parquet(cohort_links))
    assert "map.tsv is not used" in caplog.text


def test_a_spreadsheets_map_is_read_and_extended(tmp_path):
    path = tmp_path / "map.csv"
    path.write_text("My map\nQuery RT;Calibrated_RT\n30,0;20,5\n10,0;10,5\n40,0;\n\n50,0;50,5\n", "utf-16")
    rt_map = read_rt_map("b", "a", path, RUNS)
    assert (rt_map.source, rt_map.target) == (1, 0)
    assert rt_map(np.array([0, 20, 40, 60])).tolist() == [0.5, 15.5, 35.5, 60.5]


@pytest.mark.parametrize(
    ("names", "text", "cause"),
    [
        (("run_9", "run_1"), "", "'run_9' is not a run; the runs are data/run_1.mzML"),
        (("run_1", "run_1.mzML"), "", "are the same run"),
        (("run_2", "run_1"), "query_rt\tother\n1\t2\n", "has no column 'calibrated_rt'"),
        (("run_2", "run_1"), "query_rt\tcalibrated_rt\n1\t2\n", "two or more rows"),
        (("run_2", "run_1"), "query_rt\tcalibrated_rt\n1\t20\n2\t30\n3\t10\n", "line 4: calibrated_rt falls"),
    ],
)
def test_a_bad_map_is_refused(names, text, cause, tmp_path):
    (tmp_path / "map.tsv").write_text(text)
    arguments = ("--out", tmp_path / "links.parquet", "--rt_map", *names, tmp_path / "map.tsv")
    assert cause in tools.refusal("align", "--in", tools.OSW, *arguments)
