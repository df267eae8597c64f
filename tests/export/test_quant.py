"""`export quant` as a whole."""

import json

import numpy as np
import pytest

from benchmarks import known_ratios
from benchmarks.cohort import Design, simulate, write
from pyprophet_alignexport import (
    AlignConfig,
    ExportConfig,
    OptionError,
    QuantConfig,
    align_runs,
    export_quant,
)
from pyprophet_alignexport.core import budget
from tests.places import REAL, needs_real_data
from tests.studies import feature_id, study, values
from tests.tools import OSW, copy_of, edit_osw, export, matrix, read_text, refusal

TABLES = ["evidence.tsv", "genes.tsv", "peptides.tsv", "precursors.tsv", "proteins.tsv"]
RECORDS = ["report.html", "summary.json"]
AS_QUANT = (
    *("--max_rs_peakgroup_qvalue", 0.01, "--align", "--drop_misaligned", "--correct_interference"),
    *("--normalization", "local"),
)


def quant(path, out, *options):
    return export("quant", "--in", path, "--out", out, *options).stderr


def tables(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.tsv")}


def names(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.fixture(scope="module")
def cohort():
    return simulate(Design(runs=4, precursors=700, seed=11, links=False))


@pytest.fixture(scope="module")
def done(cohort, tmp_path_factory):
    """A cohort's OSW file, the folder of its export, and the log."""
    folder = tmp_path_factory.mktemp("quant")
    osw = write(cohort, "osw", folder)
    return osw, folder / "new" / "results", quant(osw, folder / "new" / "results")


def test_it_writes_its_files_and_says_what_its_defaults_were(done):
    _, out, log = done
    assert names(out) == sorted([*TABLES, *RECORDS])
    assert log.count("Calibrating") == log.count("Reading transitions") == 1
    assert "--correct_interference --normalization local --method weighted" in log
    summary = json.loads((out / "summary.json").read_text())
    assert summary["command"] == "quant" and summary["funnel"]["exported"]["recovered"] > 50
    expected = {"max_rs_peakgroup_qvalue": 0.01, "max_alignment_qvalue": 0.05, "group_specific": True}
    assert expected.items() <= summary["options"].items()


@pytest.mark.parametrize("level", ["precursor", "peptide", "protein"])
def test_each_matrix_is_that_of_export_matrix_with_the_same_options(done, level):
    osw, out, _ = done
    options = ["--level", level, "--protein_groups", "parsimony", "--group_specific"]
    options += [] if level == "precursor" else ["--method", "weighted", "--ions", "fragment"]
    alone = export("matrix", "--in", osw, *AS_QUANT, *options, "--out", "-").stdout
    assert alone == (out / f"{level}s.tsv").read_text()


@pytest.mark.parametrize("layout", ["parquet", "oswpqd"])
def test_the_bytes_are_the_same_from_every_layout_and_with_any_resources(
    cohort, done, layout, tmp_path, monkeypatch
):
    monkeypatch.setattr(budget, "_MAX_BATCH_ROWS", 900)
    quant(write(cohort, layout, tmp_path), tmp_path / "out", "--threads", 3, "--memory_limit", "400MB")
    assert tables(tmp_path / "out") == tables(done[1])


def test_stored_links_give_the_same_and_bring_their_own_cut(done, tmp_path):
    osw, out, _ = done
    align_runs(osw, AlignConfig(max_rs_peakgroup_qvalue=0.01), out=tmp_path / "strict.parquet")
    export_quant(osw, tmp_path / "a", QuantConfig(alignment=tmp_path / "strict.parquet"))
    assert tables(tmp_path / "a") == tables(out)
    align_runs(osw, out=tmp_path / "usual.parquet")
    log = quant(osw, tmp_path / "b", "--alignment", tmp_path / "usual.parquet")
    assert "base: q-value under 0.05" in log and "its error rates are for" not in log


def test_the_evidence_counts_the_precursors_behind_each_value(tmp_path):
    areas = {11: [[10, 30], [10, 90]], 12: [[20, 20], [5, 5]], 21: [[7, 7], [7, 7]], 31: [[1, 2], None]}
    links = [(feature_id(p, 2), feature_id(p, 1), 1, 1, 0.01, 0.01) for p in (11, 12)]
    proteins = {1: ["A"], 2: ["A"], 3: ["B"]}
    path = study(tmp_path, areas, qvalues={(11, 2): 0.5, (12, 2): 0.5}, links=links, proteins=proteins)
    quant(path, tmp_path / "out", "--no-align", "--no-drop_misaligned")
    assert (tmp_path / "out/evidence.tsv").read_text().splitlines() == [
        "ProteinName\tRun\tPrecursors\tRecovered\tCorrected",
        "A\tr1\t3\t0\t0",
        "A\tr2\t3\t2\t1",
        "B\tr1\t1\t0\t0",
    ]


KNOCKOUT = {11: [100, None], 21: [60, 50], 31: [50, 50], 41: [70, None]}
KNOCKOUT_PROTEINS = {1: ["A"], 2: ["A", "B"], 3: ["B"], 4: ["A", "C"]}  # C is not kept, so 4 is A's own.


def test_a_group_is_quantified_by_its_own_peptides(tmp_path):
    path = study(tmp_path, KNOCKOUT, proteins=KNOCKOUT_PROTEINS)
    options = ("matrix", "--in", path, "--level", "protein", "--protein_groups", "parsimony", "--out", "-")
    plain, specific = export(*options), export(*options, "--group_specific")
    assert values(read_text(plain), 2) == [[round(230 / 3, 3), 50], [50, 50]]
    assert "Warning: 1 value(s), such as those of A, rest only on peptides" in plain.stderr
    assert values(read_text(specific), 2) == [[85, None], [50, 50]] and "Warning" not in specific.stderr
    (design := tmp_path / "design.csv").write_text("Run,Condition,BioReplicate\nr1,A,1\nr2,B,2\n")
    rows = export("msstats", "--in", path, "--design", design, *options[5:], "--group_specific")
    assert set(read_text(rows)["PeptideSequence"]) == {"PEP1", "PEP3", "PEP4"}


def test_steps_that_cannot_apply_say_so_and_the_values_come_through(tmp_path):
    path = study(tmp_path, {11: [10, 40], 21: [30, 120]})
    edit_osw(path, "DROP TABLE FEATURE_TRANSITION; UPDATE FEATURE SET EXP_RT = NULL")
    log = quant(path, tmp_path / "out")
    for words in (
        "recovers nothing",
        "--correct_interference cannot apply",
        "no times",
        "precursors are rolled up",
    ):
        assert words in log
    assert values(read_text(tmp_path / "out/proteins.tsv"), 2) == [[80, 80]]


def test_a_run_without_fragments_keeps_its_values(tmp_path):
    path = study(tmp_path, {11: [[10, 20], [20, 40], [40, 80]]})
    edit_osw(path, "DELETE FROM FEATURE_TRANSITION WHERE FEATURE_ID = 1103")
    assert values(matrix(path, method="weighted", ions="fragment"), 3) == [[30, 60, 120]]


def test_a_second_export_leaves_nothing_stale_and_a_failure_changes_nothing(tmp_path):
    out = tmp_path / "out"
    quant(OSW, out, "--no-align")
    (out / "notes.txt").write_text("mine")
    before = {name: (out / name).read_bytes() for name in names(out)}
    assert "genes.tsv" in before
    assert "none has 99 peptides" in refusal(
        "export", "quant", "--in", OSW, "--out", out, "--min_peptides", 99
    )
    assert {name: (out / name).read_bytes() for name in names(out)} == before
    quant(study(tmp_path, {11: [1, 2]}), out, "--no-align")
    assert set(names(out)) == before.keys() - {"genes.tsv"}


def test_the_gene_filters_touch_only_the_genes(tmp_path):
    path = edit_osw(
        copy_of(OSW, tmp_path),
        """DROP TABLE IF EXISTS SCORE_GENE;
        CREATE TABLE SCORE_GENE AS SELECT 'global' CONTEXT, NULL RUN_ID, ID GENE_ID, 0.5 * (ID % 2) QVALUE FROM GENE""",
    )
    quant(path, tmp_path / "a", "--no-align")
    quant(path, tmp_path / "b", "--no-align", "--no-gene")
    filtered, whole = tables(tmp_path / "a"), tables(tmp_path / "b")
    assert [name for name in TABLES if filtered[name] != whole[name]] == ["genes.tsv"]
    expected = matrix(path, level="gene", max_rs_peakgroup_qvalue=0.01, protein_groups="parsimony")
    assert read_text(tmp_path / "a/genes.tsv")["Gene"].tolist() == expected["Gene"].tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--align", "--alignment", OSW], "--align goes with neither"),
        (["--protein_groups", "library", "--group_specific"], "needs --protein_groups parsimony"),
        (["--merge_fractions"], "needs --design"),
        (["--no-align", "--max_rs_peakgroup_qvalue", 0], "no rows are left"),
        (["--out", OSW], "is not a folder"),
        (["--out", "-"], "must name a folder"),
    ],
)
def test_what_cannot_work_is_refused_and_leaves_no_folder(tmp_path, options, message):
    assert message in refusal("export", "quant", "--in", OSW, "--out", tmp_path / "a/b", *options)
    assert names(tmp_path) == []


def test_defaults_give_way_and_pyprophets_are_not_taken_by_mistake(tmp_path):
    config = QuantConfig(method="topn", protein_groups="library", use_alignment=False)
    assert (config.ions, config.group_specific, config.align) == ("precursor", False, False)
    with pytest.raises(OptionError, match="takes a QuantConfig"):
        export_quant(OSW, tmp_path, ExportConfig())


@needs_real_data
def test_the_knockout_and_the_fractions_and_small_molecules(tmp_path):
    quant(REAL / "cases/knockout.osw", tmp_path)
    knocked_out = read_text(tmp_path / "proteins.tsv").set_index("ProteinName").loc["A"]
    assert knocked_out.isna().tolist() == knocked_out.index.str.startswith("ko").tolist()

    log = quant(REAL / "cases/fractions.osw", tmp_path, "--design", REAL / "cases/fractions.tsv")
    assert "--align_within Fraction" in log
    precursors = read_text(tmp_path / "precursors.tsv")
    assert list(precursors)[5:] == [f"s{i}" for i in range(6)]
    log2 = np.log2(precursors.iloc[:, 5:].to_numpy())
    true = 2 * (precursors["ProteinName"].str[1:].astype(int) < 10)
    error = log2[:, 3:].mean(axis=1) - log2[:, :3].mean(axis=1) - true
    spills = precursors["transition_group_id"] % 10 == 0  # Without the sum, these would be 0.32 off.
    assert abs(error[spills].mean()) < 0.04 and abs(error[~spills].mean()) < 0.04

    quant(REAL / "osw/compounds.osw", tmp_path, "--max_rs_peakgroup_qvalue", 0.05)
    assert names(tmp_path) == ["precursors.tsv", *RECORDS]


@needs_real_data
@pytest.mark.parametrize(
    ("name", "at_most", "at_least"),
    [
        ("sgs_human", {"error": 0.24, "wrong": 40}, {"true_calls": 895}),
        ("hye", {"error": 0.22}, {"true_at_5": 1270}),
        ("bruderer", {"error": 0.22}, {}),
        ("spyo", {"cv": 9.5}, {}),
        ("plasma", {"bad": 400, "bias": 0.2}, {"good": 13_000, "bias": -0.2}),
    ],
)
def test_the_errors_against_known_ratios(name, at_most, at_least, tmp_path):
    if name == "plasma":
        figures = known_ratios.plasma_figures(REAL, known_ratios.by_quant, tmp_path)
    else:
        figures = known_ratios.study_figures(REAL, name, known_ratios.by_quant, tmp_path)
    assert all(figures[key] <= limit for key, limit in at_most.items()), figures
    assert all(figures[key] >= limit for key, limit in at_least.items()), figures
