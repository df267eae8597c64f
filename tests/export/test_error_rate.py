"""What an export says of its false recoveries, and of whatever it cannot apply."""

import json

import pytest

from pyprophet_alignexport.jobs import session
from tests.tools import OSW, bent, edit_parquet, export, refusal, run, small_osw, table


def with_peps(tmp_path, peps):
    """Each precursor is confident in run 1, and linked to a weak peak group in run 2 with one of `peps`."""
    features = [
        (10 * p + r, r, 10 * p + 2, 0.01 if r == 1 else 0.5, 100) for p in range(len(peps)) for r in (1, 2)
    ]
    features.append((9999, 2, 9992, 0.01, 100))
    links = [(10 * p + 2, 10 * p + 1, 1, 1, pep, pep) for p, pep in enumerate(peps)]
    return small_osw(tmp_path / "a.osw", features, links=links)


def log(*arguments):
    return export(*arguments, "--out", "-").stderr


@pytest.mark.parametrize("command", ["tsv", "matrix"])
def test_the_expected_number_is_the_sum_of_the_peps(command, tmp_path):
    path = with_peps(tmp_path, [0.02, 0.08, 0.1, 0.1, 0.8])
    text = log(command, "--in", path, "--summary", tmp_path / "s.json")
    assert (
        "\nBy the links' PEPs, about 0.3 of the 4 recovered features are expected to be false (7.5%).\n"
        in text
    )
    assert json.loads((tmp_path / "s.json").read_text())["alignment"]["expected_false"] == 0.3


def test_a_high_share_is_a_warning_that_names_a_cut_which_works(tmp_path):
    """The first three average 0.09, and with the fourth that is 0.155."""
    path = with_peps(tmp_path, [0.02, 0.05, 0.2, 0.355, 0.6])
    text = log("tsv", "--in", path)
    assert (
        "Warning: By the links' PEPs, about 1.2 of the 5 recovered features are expected to be false (24.5%)"
        in text
    )
    assert "--max_alignment_pep 0.35 would keep that under 10%, and recover about 3." in text
    assert "Warning: By" not in log("tsv", "--in", path, "--max_alignment_pep", 0.35)


def test_no_cut_helps(tmp_path):
    assert "No cut keeps that under 10%" in log("tsv", "--in", with_peps(tmp_path, [0.3, 0.4]))


@pytest.mark.parametrize("cut", [["--max_alignment_pep", 0.01], ["--max_alignment_qvalue", 0.05]])
def test_a_cut_that_recovers_almost_nothing(cut, tmp_path):
    path = with_peps(tmp_path, [0.12, 0.15, 0.23, 0.6])
    hint = "This cut fills almost no empty cells. `alignexport inspect` shows what others would recover."
    assert hint in log("tsv", "--in", path, *cut)
    assert hint not in log("tsv", "--in", path, "--max_alignment_pep", 0.13)
    rows = [
        line.split() for line in run("inspect", "--in", path, "--max_alignment_pep", 0.2).stdout.splitlines()
    ]
    assert ["0.2", "2", "2", "0.3"] in rows and ["0.3", "3", "3", "0.5"] in rows


@pytest.mark.parametrize("layout", ["osw", "oswpqd"])
def test_a_global_threshold_without_such_scores(layout, tmp_path, caplog):
    columns = "SELECT COLUMNS(lambda c: c NOT LIKE 'SCORE_PROTEIN_GLOBAL%') FROM t"
    path = bent(layout, tmp_path, osw="DELETE FROM SCORE_PROTEIN WHERE CONTEXT = 'global'", rows=columns)
    warning = "--max_global_protein_qvalue cannot apply, because it has no global protein scores"
    assert "cannot apply" not in log("tsv", "--in", path, "--max_global_peptide_qvalue", 0.01)
    assert warning in log("tsv", "--in", path, "--max_global_protein_qvalue", 0.01)
    assert warning in run("inspect", "--in", path, "--max_global_protein_qvalue", 0.01).stderr
    caplog.clear()
    table(path, max_global_protein_qvalue=0.01)
    assert warning in caplog.text


def test_the_other_thresholds_that_cannot_apply():
    given = [
        "max_global_peptide_qvalue",
        "ipf_max_peptidoform_pep",
        "max_transition_pep",
        "max_alignment_pep",
    ]
    text = log("tsv", "--in", OSW, "--no-peptide", "--no-use_alignment", *(f"--{name}=0.4" for name in given))
    assert [line.split()[2] for line in text.splitlines() if "cannot apply" in line] == [
        f"--{name}" for name in given
    ]


@pytest.mark.parametrize(
    ("layout", "change", "warning"),
    [
        ("osw", "DROP TABLE FEATURE_MS2", "has no FEATURE_MS2 table, as `pyprophet filter` leaves it"),
        (
            "osw",
            "UPDATE FEATURE_MS2 SET AREA_INTENSITY = NULL",
            "FEATURE_MS2 table has no values in AREA_INTENSITY",
        ),
        ("osw", "DELETE FROM FEATURE_MS2", "FEATURE_MS2 table has no values in AREA_INTENSITY"),
        (
            "parquet",
            "SELECT * EXCLUDE (FEATURE_MS2_AREA_INTENSITY) FROM t",
            "no values in FEATURE_MS2_AREA_INTENSITY",
        ),
        ("osw", "CREATE TABLE GLYCOPEPTIDE AS SELECT 1 AS ID", "`pyprophet export glyco` keeps them apart"),
    ],
)
def test_what_an_input_lacks_or_has_in_vain(layout, change, warning, tmp_path, caplog):
    table(bent(layout, tmp_path, osw=change, rows=change))
    assert warning in caplog.text


@pytest.mark.parametrize("name", ["experiment.parquet", "experiment_feature_alignment.parquet"])
def test_a_parquet_file_that_is_rewritten_during_the_export(name, tmp_path, monkeypatch):
    path, count_funnel = bent("parquet", tmp_path), session.count_funnel

    def rewrite(selection):
        edit_parquet(tmp_path / name, "FROM t LIMIT 50")
        return count_funnel(selection)

    monkeypatch.setattr(session, "count_funnel", rewrite)
    message = refusal("export", "tsv", "--in", path, "--out", tmp_path / "out.tsv")
    assert f"{name}: another process wrote to it" in message and not (tmp_path / "out.tsv").exists()
