"""The command lines of Galaxy, nf-core/diaproteomics and the OpenSWATH Snakemake workflow."""

import pytest

from tests.places import REAL, needs_real_data
from tests.tools import OSW, RUN_NAMES, assert_same, copy_of, export, matrix, read_text, table

OPEN = {"max_rs_peakgroup_qvalue": 0.5, "max_global_peptide_qvalue": 1.5, "max_global_protein_qvalue": 1.5}


@pytest.fixture(autouse=True)
def working_folder(tmp_path, monkeypatch):
    (tmp_path / "data").mkdir()
    copy_of(OSW, tmp_path / "data", "input.osw")
    monkeypatch.chdir(tmp_path)


def test_merged_keeps_decoys(tmp_path):
    line = "--in=./data/input.osw --format=legacy_merged --ipf=peptidoform --peptide --protein --out=./output.tsv"
    export(*line.split(), *(f"--{name}={value}" for name, value in OPEN.items()))
    rows = read_text(tmp_path / "output.tsv")
    assert rows["decoy"].any()
    assert_same(rows, table(OSW, exclude_decoys=False, **OPEN))


def test_the_default_is_split_into_the_working_folder(tmp_path):
    result = export("--in=data/input.osw", "--max_rs_peakgroup_qvalue=0.01", "--out=data/legacy.tsv")
    warning = result.stderr.splitlines()[0]
    assert warning.startswith("Warning: data/legacy.tsv will not be written") and "`export tsv`" in warning
    assert sorted(tmp_path.rglob("*.tsv")) == [tmp_path / f"run_{i}.mzML.tsv" for i in (1, 2, 3)]
    expected = table(OSW, exclude_decoys=False, max_rs_peakgroup_qvalue=0.01)
    assert_same(read_text(tmp_path / "run_2.mzML.tsv"), expected[expected["filename"] == RUN_NAMES[1]])


def test_the_matrix_is_of_precursors_without_their_charge(tmp_path):
    export("--in", "data/input.osw", "--format=matrix", "--max_global_protein_qvalue=1.0")
    expected = matrix(OSW, level="precursor", exclude_decoys=False, max_global_protein_qvalue=1)
    assert_same(read_text(tmp_path / "data" / "input.tsv"), expected.drop(columns="Charge"))


@needs_real_data
@pytest.mark.filterwarnings("ignore")
def test_score_plots_are_pyprophets(tmp_path):
    path = copy_of(REAL / "osw" / "galaxy_scored.osw", tmp_path)
    assert "no notice of --out" in export("--in", path, "--format", "score_plots", "--out", "a.pdf").stderr
    assert (tmp_path / "galaxy_scored_ms2_score_plots.pdf").read_bytes().startswith(b"%PDF")
