"""Each rule about several files holds in every layout."""

import shutil

import pandas as pd
import pytest

from pyprophet_alignexport import InputError
from pyprophet_alignexport.results.osw import tables
from tests.results.test_openms import write_twin
from tests.tools import OSW, RUN_IDS, assert_same, copy_of, edit_osw, edit_parquet, fixture, query_osw, table

LAYOUTS = ["osw", "large osw", "parquet", "oswpq", "oswpqd", "openms"]
LINKS = fixture("oswpqd") / "feature_alignment.parquet"
GLOBAL = "SCORE_{0}_GLOBAL_Q_VALUE"


def split_osw(folder):
    from pyprophet.split import process_run

    for i, run_id in enumerate(RUN_IDS):
        process_run((i, f"run_{i + 1}", run_id, str(OSW), str(folder)))


def split_parquet(folder):
    for i, run_id in enumerate(RUN_IDS):
        path = copy_of(fixture("parquet"), folder, f"run_{i + 1}.parquet")
        edit_parquet(path, f"FROM t WHERE FEATURE_ID IN (SELECT FEATURE_ID FROM t WHERE RUN_ID = {run_id})")


def split_folders(folder):
    for run in fixture("oswpqd").glob("*.oswpq"):
        shutil.copyfile(LINKS, copy_of(run, folder) / LINKS.name)


def split_openms(folder):
    """The global q-values are made up from the precursor's id."""
    for i, run_id in enumerate(RUN_IDS):
        path = write_twin(folder / f"run_{i + 1}.oswpq", runs=[run_id])
        shutil.copyfile(LINKS, path / LINKS.name)
        qvalues = (
            "precursor_id % 9 / 500 AS score_peptide_global_qvalue, 0.001 AS score_protein_global_qvalue"
        )
        edit_parquet(next(path.rglob("features.parquet")), f"SELECT *, {qvalues} FROM t")


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folders = {}
    splits = {"osw": split_osw, "parquet": split_parquet, "oswpq": split_folders, "openms": split_openms}
    for name, split in splits.items():
        folders[name] = tmp_path_factory.mktemp(name)
        split(folders[name])
    return folders | {"large osw": folders["osw"], "oswpqd": fixture("oswpqd")}


class Study:
    """The fixture experiment with a file or folder for each run, of which the second can be changed."""

    def __init__(self, layout, folder):
        self.layout = layout.removeprefix("large ")
        self.parts = sorted(folder.glob("run_?.*"))
        self.input = folder if layout == "oswpqd" else self.parts
        self.second = "data/run_2.mzML" if layout == "oswpqd" else str(self.parts[1])

    def change(self, osw, pyprophet, openms, openms_file="features.parquet"):
        part = self.parts[1]
        if self.layout == "osw":
            edit_osw(part, osw)
        elif self.layout == "openms":
            edit_parquet(next(part.rglob(openms_file)), openms)
        else:
            edit_parquet(part / "precursors_features.parquet" if part.is_dir() else part, pyprophet)


@pytest.fixture(params=LAYOUTS)
def study(request, originals, tmp_path, monkeypatch):
    if request.param == "large osw":
        monkeypatch.setattr(tables, "MIN_BYTES_TO_PICK", 0)
    return Study(request.param, copy_of(originals[request.param], tmp_path, "study"))


def test_parts_that_agree_get_no_warning(study, clean, caplog):
    rows = table(study.input, transition_quantification=False)
    warnings = [record.message for record in caplog.records if record.levelname == "WARNING"]
    assert not [text for text in warnings if "different" in text or "though others" in text]
    assert study.layout == "openms" or rows["id"].tolist() == clean["id"].tolist()


def test_different_global_qvalues_get_a_warning_and_the_lowest_count(study, caplog):
    before = table(study.input, max_global_peptide_qvalue=2, transition_quantification=False)
    peptide = GLOBAL.format("PEPTIDE")
    study.change(
        "UPDATE SCORE_PEPTIDE SET QVALUE = QVALUE / 2 WHERE CONTEXT = 'global'",
        f"SELECT * REPLACE ({peptide} / 2 AS {peptide}) FROM t",
        "SELECT * REPLACE (score_peptide_global_qvalue / 2 AS score_peptide_global_qvalue) FROM t",
    )
    after = table(study.input, max_global_peptide_qvalue=2, transition_quantification=False)
    assert caplog.text.count("the files have different global") == 1
    assert "different global peptide q-values" in caplog.text
    halved = before["m_score_peptide_global"] / 2
    assert after["m_score_peptide_global"].tolist() == pytest.approx(halved.tolist()) and halved.max() > 0


def test_libraries_that_name_a_protein_differently_are_refused(study):
    renamed = "SELECT * REPLACE (if({0} LIKE '%3', 'sp|' || {0}, {0}) AS {0}) FROM t"
    study.change(
        "UPDATE PROTEIN SET PROTEIN_ACCESSION = 'sp|' || PROTEIN_ACCESSION WHERE PROTEIN_ACCESSION LIKE '%3'",
        renamed.format("PROTEIN_ACCESSION"),
        renamed.format("protein_accessions"),
        "precursors.parquet",
    )
    with pytest.raises(
        InputError, match=r"run_1.* and .*run_2.* were searched with different libraries"
    ) as error:
        table(study.input)
    assert study.second in str(error.value)


def test_a_part_that_lacks_a_score_is_named(study, caplog):
    study.change(
        "DELETE FROM SCORE_PROTEIN WHERE CONTEXT = 'global'",
        f"SELECT * EXCLUDE ({GLOBAL.format('PROTEIN')}) FROM t",
        "SELECT * EXCLUDE (score_protein_global_qvalue) FROM t",
    )
    rows = table(study.input, transition_quantification=False)
    [warning] = [record.message for record in caplog.records if "though others do" in record.message]
    assert "(s) have no global protein q-values" in warning and warning.endswith(f"{study.second}.")
    assert rows["m_score_protein_global"].notna().all()


@pytest.mark.parametrize("study", [name for name in LAYOUTS if name != "oswpqd"], indirect=True)
def test_one_link_with_two_scores_gets_a_warning_that_names_the_files(study, caplog):
    """A folder of runs has only one file of links."""
    [(link,)] = query_osw(OSW, "SELECT FEATURE_ID FROM SCORE_ALIGNMENT WHERE rowid = 7")
    halved = "SELECT * REPLACE (if(FEATURE_ID = {1}, {0} / 2, {0}) AS {0}) FROM t"
    if study.layout == "osw":
        files = study.parts
        edit_osw(files[1], f"UPDATE SCORE_ALIGNMENT SET PEP = PEP / 2 WHERE FEATURE_ID = {link}")
    else:
        beside = "{}_feature_alignment.parquet"
        files = [p / LINKS.name if p.is_dir() else p.with_name(beside.format(p.stem)) for p in study.parts]
        [pep] = [name for name in pd.read_parquet(files[1]) if name in ("PEP", "SCORE_ALIGNMENT_PEP")]
        edit_parquet(files[1], halved.format(pep, link))
    table(study.input, transition_quantification=False)
    [warning] = [record.message for record in caplog.records if "different scores" in record.message]
    assert str(files[1]) in warning and (str(files[0]) in warning or str(files[2]) in warning)


@pytest.mark.parametrize("study", ["osw", "large osw"], indirect=True)
def test_an_osw_file_without_a_table_of_scores_is_named(study, caplog):
    edit_osw(study.parts[1], "DROP TABLE SCORE_PROTEIN")
    table(study.input)
    assert (
        f"1 file(s) have no run-specific protein q-values, though others do; the first is {study.second}"
        in caplog.text
    )


@pytest.mark.parametrize("study", ["osw", "large osw"], indirect=True)
@pytest.mark.parametrize("changed", [0, 2])
def test_long_tables_that_differ_in_one_row_are_no_copies(study, changed, clean):
    """Only the changed file has the score that recovers one feature."""
    feature = clean.query("from_alignment == 1")["id"].iloc[0]
    padding = """WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 90000)
        INSERT INTO SCORE_ALIGNMENT (FEATURE_ID, DECOY, PEP) SELECT -1, -1, 1 FROM n"""
    for number, part in enumerate(study.parts):
        edit_osw(part, padding)
        if number != changed:
            edit_osw(part, f"UPDATE SCORE_ALIGNMENT SET PEP = 1 WHERE FEATURE_ID = {feature}")
    assert_same(table(study.input), clean)


def test_stale_scores_are_noticed_however_many_links_there_are(tmp_path, caplog):
    path = edit_osw(
        copy_of(OSW, tmp_path),
        """DROP TABLE FEATURE_MS2_ALIGNMENT; DROP TABLE SCORE_ALIGNMENT;
        CREATE TABLE FEATURE_MS2_ALIGNMENT (ALIGNED_FEATURE_ID INT, LABEL INT);
        CREATE TABLE SCORE_ALIGNMENT (FEATURE_ID INT, DECOY INT, PEP REAL);
        WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 110000)
        INSERT INTO FEATURE_MS2_ALIGNMENT SELECT i, 1 FROM n;
        INSERT INTO SCORE_ALIGNMENT SELECT 2 * ALIGNED_FEATURE_ID, 1, 0.1 FROM FEATURE_MS2_ALIGNMENT""",
    )
    table(path)
    assert "its scores belong to earlier links" in caplog.text


@pytest.mark.parametrize("study", ["oswpqd"], indirect=True)
def test_repeated_rows_and_absent_columns_are_no_other_library(study, clean):
    study.change(
        "", "SELECT * EXCLUDE (GENE_NAME) FROM (FROM t UNION ALL FROM t WHERE PROTEIN_ID % 2 = 0)", ""
    )
    assert_same(table(study.input), clean)


def test_only_a_broken_view_that_is_read_is_damage(tmp_path, clean):
    broken = "CREATE TABLE gone (a); CREATE VIEW {} AS SELECT * FROM gone; DROP TABLE gone"
    path = edit_osw(copy_of(OSW, tmp_path), broken.format("notes"))
    assert_same(table(path), clean)
    edit_osw(path, f"DROP TABLE FEATURE_MS1; {broken.format('FEATURE_MS1')}")
    with pytest.raises(InputError, match=r"no such table: main\.gone"):
        table(path)
