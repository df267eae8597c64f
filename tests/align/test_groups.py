"""`--design` and `--align_within`: links stay inside each group of runs."""

import pandas as pd
import pytest

from benchmarks.cohort import Design, simulate, write
from pyprophet_alignexport import AlignConfig, InputError, align_runs
from tests import tools
from tests.align.test_links import settings, weak_links


@pytest.fixture(scope="module")
def fractions(tmp_path_factory):
    """Runs 1, 3 and 5 are one fraction, and the others a second."""
    cohort = simulate(Design(runs=6, precursors=1400, seed=13, fractions=2, links=False, contexts=()))
    return cohort, write(cohort, "oswpq", tmp_path_factory.mktemp("fractions"), digits=1)


def design(folder, groups):
    path = folder / "design.csv"
    path.write_text("Run,Fraction\n" + "".join(f"run_{i},{group}\n" for i, group in enumerate(groups, 1)))
    return path


def test_links_stay_inside_each_fraction(fractions, tmp_path, caplog):
    cohort, path = fractions
    table = align_runs(path, AlignConfig(design=design(tmp_path, "BABABA"), align_within="Fraction"))
    links, truth = weak_links(table, cohort), cohort.feature_truth().to_pandas().set_index("feature_id")
    group = pd.Series([2, 1] * 3, cohort.run_id)
    assert links.RUN_ID.map(group).equals(links.ALIGNMENT_ID)
    assert links.REFERENCE_FEATURE_ID.map(truth.run_id).map(group).equals(links.ALIGNMENT_ID)
    listed = links.query("SCORE_ALIGNMENT_Q_VALUE < 0.05")
    assert listed.groupby("ALIGNMENT_ID").size().min() > 30 and listed.true.mean() > 0.9
    assert settings(table)["align_within"] == "Fraction"
    assert "share almost no" not in caplog.text


def test_fractions_aligned_as_one_set_get_a_warning(fractions, tmp_path):
    result = tools.run("align", "--in", fractions[1], "--out", tmp_path / "links.parquet")
    assert "60% of the pairs of runs share almost no confident precursors" in result.stderr
    assert "--align_within" in result.stderr


def test_a_run_alone_in_its_group_is_left_out(cohort, cohort_osw, tmp_path, caplog):
    links = align_runs(cohort_osw, AlignConfig(design=design(tmp_path, "AAAB"), align_within="fraction"))
    assert set(links["RUN_ID"].to_pylist()) == set(cohort.run_id[:3])
    assert (
        caplog.text.count("run_4.mzML is left out") == 1
        and "no other run has the fraction 'B'" in caplog.text
    )


@pytest.mark.parametrize(
    ("groups", "column", "cause"),
    [
        ("ABC", "Fraction", "no two runs have the same"),
        ("AA", "Fraction", "run_3"),
        ("AAA", "Batch", "Batch"),
    ],
)
def test_a_design_that_cannot_work_is_refused(groups, column, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        align_runs(tools.OSW, AlignConfig(design=design(tmp_path, groups), align_within=column))


def test_no_output_replaces_the_design(tmp_path):
    path = design(tmp_path, "AAA")
    options = ("--design", path, "--align_within", "Fraction", "--report", path)
    assert "is an input" in tools.refusal(
        "align", "--in", tools.OSW, "--out", tmp_path / "a.parquet", *options
    )
