"""Files as people have them: each gives the clean file's table, or one line that says why not."""

import os
import shutil
import sqlite3
import subprocess
import sys
import zipfile
from contextlib import closing

import pytest

from pyprophet_alignexport.results.osw import sqlite_file
from tests.places import REAL, allowed_here, needs_real_data, needs_unix
from tests.tools import (
    LAYOUTS,
    OSW,
    PARQUETS,
    RUN_IDS,
    assert_same,
    bent,
    copy_of,
    edit_osw,
    edit_parquet,
    export,
    fixture,
    read_text,
    refusal,
    table,
)


def retyped(name, columns):
    return (
        f"CREATE TABLE x AS SELECT {columns} FROM {name}; DROP TABLE {name}; ALTER TABLE x RENAME TO {name}"
    )


def snapshot(folder):
    return {
        path: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.rglob("*") if path.is_file()
    }


@pytest.mark.parametrize(
    "change",
    [
        "UPDATE RUN SET ID = CAST(CAST(ID AS TEXT) AS BLOB), FILENAME = CAST(FILENAME AS BLOB)",
        retyped("RUN", "CAST(ID AS TEXT) ID, FILENAME"),
        retyped("SCORE_MS2", "FEATURE_ID, SCORE, CAST(RANK AS REAL) rank, QVALUE, PEP"),
        retyped(
            "FEATURE_MS2", "CAST(FEATURE_ID AS TEXT) FEATURE_ID, CAST(AREA_INTENSITY AS TEXT) AREA_INTENSITY"
        ),
        "UPDATE FEATURE SET RUN_ID = CAST(CAST(RUN_ID AS TEXT) AS BLOB), EXP_IM = 'NA'",
        retyped("SCORE_PEPTIDE", "CONTEXT, CAST(RUN_ID AS REAL) RUN_ID, PEPTIDE_ID, QVALUE"),
        ";".join(
            f"INSERT INTO {name} SELECT * FROM {name}"
            for name in (
                "RUN",
                "SCORE_MS2",
                "FEATURE_TRANSITION",
                "PEPTIDE_PROTEIN_MAPPING",
                "SCORE_ALIGNMENT",
            )
        ),
    ],
    ids=["blob run", "text run", "real rank", "text numbers", "mixed", "float run ids", "repeats"],
)
def test_osw_types_are_only_hints(change, tmp_path, clean):
    assert_same(table(bent("osw", tmp_path, osw=change)), clean, rtol=0)


@pytest.mark.parametrize("layout", PARQUETS)
def test_parquet_types_are_only_hints(layout, tmp_path, clean):
    text = "RUN_ID::VARCHAR AS RUN_ID, encode(FILENAME) AS FILENAME, EXP_RT::VARCHAR AS EXP_RT"
    path = bent(layout, tmp_path, rows=f"SELECT * REPLACE ({text}) FROM t")
    assert_same(table(path), clean, rtol=1e-6)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_missing_columns_are_empty(layout, tmp_path, clean):
    path = bent(
        layout,
        tmp_path,
        osw="DROP TABLE FEATURE_MS1; ALTER TABLE FEATURE DROP DELTA_RT; ALTER TABLE SCORE_MS2 DROP PEP",
        rows="SELECT COLUMNS(lambda c: c NOT LIKE 'FEATURE_MS1%' AND c NOT IN ('DELTA_RT', 'SCORE_MS2_PEP')) FROM t",
    )
    empty = dict.fromkeys(["aggr_prec_Peak_Area", "aggr_prec_Peak_Apex", "delta_rt", "assay_rt", "pep"])
    assert_same(table(path), clean.assign(**empty), rtol=1e-6)


def test_columns_may_differ_between_runs(tmp_path, clean):
    path = bent("oswpqd", tmp_path)
    query = "SELECT * EXCLUDE (NORM_RT, PRECURSOR_LIBRARY_RT) REPLACE (PRECURSOR_MZ::FLOAT AS PRECURSOR_MZ) FROM t"
    edit_parquet(path / "run_2.oswpq" / "precursors_features.parquet", query)
    rows, second = table(path), clean["run_id"] == RUN_IDS[1]
    assert rows.loc[second, "iRT"].isna().all()
    assert_same(rows[~second], clean[~second], rtol=1e-6)


@needs_real_data
def test_a_file_trimmed_with_pandas():
    rows = table(REAL / "osw" / "ion_mobility_trimmed.osw")
    assert rows["id"].is_unique and rows["EXP_IM"].between(0.9, 1.1).all() and rows["pep"].isna().all()
    assert rows.set_index("id").loc[3856844824901256445, "Intensity"] == 36509


@pytest.mark.parametrize("layout", LAYOUTS)
def test_without_transitions_the_rows_are_kept(layout, tmp_path, clean, caplog):
    stacked = "FROM t WHERE TRANSITION_ID IS NULL" if layout == "parquet" else None
    path = bent(layout, tmp_path, osw="DROP TABLE FEATURE_TRANSITION", rows=stacked)
    for file in path.rglob("transition_features.parquet"):
        file.unlink()
    empty = dict.fromkeys(["aggr_Peak_Area", "aggr_Peak_Apex", "aggr_Fragment_Annotation"])
    assert_same(table(path), clean.assign(**empty), rtol=1e-6)
    assert "have no transitions" in caplog.text


def test_an_empty_global_column_counts_as_absent(tmp_path, caplog):
    path = bent("oswpq", tmp_path, rows="SELECT * REPLACE (NULL AS SCORE_PROTEIN_GLOBAL_Q_VALUE) FROM t")
    assert_same(table(path), table(OSW, max_global_protein_qvalue=2).drop(columns="m_score_protein_global"))
    assert "--max_global_protein_qvalue cannot apply" in caplog.text


def test_ipf_rows_of_the_converter_get_their_own_precursor(tmp_path, clean):
    """It gives a feature the id of the scored peptidoform's precursor, or none."""
    scored = "FEATURE_ID % 2 = 0"
    changes = ", ".join(
        f"if({scored}, {name}, NULL) AS {name}" for name in ("PRECURSOR_ID", "MODIFIED_SEQUENCE")
    )
    query = f"SELECT * REPLACE ({changes}), if({scored}, 0.1, NULL)::DOUBLE AS SCORE_IPF_PEP FROM t"
    path = bent("oswpqd", tmp_path, rows=query)
    assert_same(table(path, ipf="disable"), clean)
    assert table(path)["id"].tolist() == [i for i in clean["id"] if i % 2 == 0]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_path_and_any_suffix(layout, tmp_path, clean):
    folder = tmp_path / allowed_here("é 'q' \"d\" 50% [a]* RUN_ID=1 ?#")
    folder.mkdir()
    path = copy_of(fixture(layout), folder, "Data [1].OSW")
    before = snapshot(folder)
    out = tmp_path / "it's [a] 50%.tsv"
    export("tsv", f"--in={path}{'/' * path.is_dir()}", "--out", out, "--temp_dir", folder)
    assert_same(read_text(out), clean, rtol=1e-6)
    assert snapshot(folder) == before


def test_wal_mode_gives_all_committed_data_and_changes_nothing(tmp_path, clean):
    path = edit_osw(copy_of(OSW, tmp_path), "PRAGMA journal_mode = WAL")
    before = snapshot(tmp_path)
    assert_same(table(path), clean)
    assert snapshot(tmp_path) == before
    with closing(sqlite3.connect(path, isolation_level=None)) as writer:
        writer.executescript("UPDATE RUN SET FILENAME = 'new'; BEGIN; UPDATE RUN SET FILENAME = 'pending'")
        before = snapshot(tmp_path)
        assert set(table(path)["filename"]) == {"new"}
        assert snapshot(tmp_path) == before


def test_a_write_lock_gets_a_short_wait_and_a_message(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite_file, "_LOCK_WAIT_SECONDS", 0.1)
    path = copy_of(OSW, tmp_path)
    with closing(sqlite3.connect(path, isolation_level=None)) as writer:
        writer.execute("BEGIN EXCLUSIVE")
        assert "is locked by another process" in refusal("export", "tsv", "--in", path)


def test_a_read_only_folder_and_no_home(tmp_path, clean):
    folder, home = tmp_path / "data", tmp_path / "home"
    folder.mkdir()
    home.mkdir(0o555)
    copy_of(OSW, folder).chmod(0o444)
    folder.chmod(0o555)
    before = snapshot(folder)
    command = [
        sys.executable,
        "-m",
        "pyprophet_alignexport",
        "export",
        "tsv",
        "--in",
        folder / OSW.name,
        "--out",
        "-",
    ]
    done = subprocess.run(
        command, env=os.environ | {"HOME": str(home)}, capture_output=True, text=True, check=True
    )
    assert_same(read_text(done), clean)
    assert snapshot(folder) == before and not list(home.iterdir())


def test_runs_of_different_libraries(tmp_path):
    path = bent("oswpqd", tmp_path)
    query = "SELECT * REPLACE (MODIFIED_SEQUENCE || 'K' AS MODIFIED_SEQUENCE) FROM t"
    edit_parquet(path / "run_3.oswpq" / "precursors_features.parquet", query)
    error = refusal("export", "tsv", "--in", path)
    assert "different libraries" in error and "run_1.mzML" in error and "run_3.mzML" in error


@pytest.mark.parametrize(
    ("layout", "change", "cause"),
    [
        ("osw", "DROP TABLE RUN", "has no RUN table"),
        ("osw", "DROP TABLE RUN; DROP TABLE FEATURE", "is a PQP library"),
        ("osw", "DROP TABLE FEATURE; CREATE TABLE CHROMATOGRAM(ID INT)", "is an sqMass file"),
        ("osw", "DELETE FROM FEATURE", "holds no features"),
        ("osw", "DROP TABLE SCORE_MS2", "has no MS2 scores"),
        ("osw", "UPDATE SCORE_MS2 SET QVALUE = 'low'", "QVALUE holds a value that is not a valid number"),
        ("osw", "INSERT INTO FEATURE_MS2(FEATURE_ID, AREA_INTENSITY) SELECT ID, 1 FROM FEATURE", "disagree"),
        ("parquet", "FROM t WHERE FEATURE_ID IS NULL", "holds no features"),
        ("parquet", "SELECT 1 AS x", "not one of PyProphet's"),
        ("oswpq", "SELECT * EXCLUDE (RUN_ID) FROM t", "has no RUN_ID column"),
        ("oswpq", "SELECT * REPLACE (FEATURE_ID::DOUBLE AS FEATURE_ID) FROM t", "lost digits"),
    ],
)
def test_a_file_that_cannot_be_exported(layout, change, cause, tmp_path):
    path = bent(layout, tmp_path, osw=change, rows=change)
    error = refusal("export", "tsv", "--in", path, "--out", tmp_path / "out.tsv")
    assert str(path) in error and cause in error
    assert not (tmp_path / "out.tsv").exists()


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("kept", [0, 0.6])
def test_a_truncated_or_empty_file(layout, kept, tmp_path):
    path = bent(layout, tmp_path)
    file = path if path.is_file() else max(path.rglob("transition_features.parquet"))
    os.truncate(file, int(file.stat().st_size * kept))
    error = refusal("export", "tsv", "--in", path)
    assert str(file) in error and ("truncated" in error or "empty" in error)


def test_things_that_are_no_input(tmp_path):
    assert "no such file" in refusal("export", "tsv", "--in", tmp_path / "none.osw")
    assert "holds neither" in refusal("inspect", "--in", tmp_path)
    (tmp_path / "a.osw").write_text("run\tvalue\n")
    assert "neither an OSW" in refusal("export", "matrix", "--in", tmp_path / "a.osw")
    for name in ("library", "runs/run_id=1"):
        (tmp_path / "b.oswpq" / name).mkdir(parents=True)
    (tmp_path / "b.oswpq" / "metadata.json").write_text("{}")
    archive = shutil.make_archive(tmp_path / "c", "zip", tmp_path / "b.oswpq")
    assert zipfile.is_zipfile(archive)
    for path in (tmp_path / "b.oswpq", archive):
        assert "states no schema version" in refusal("export", "tsv", "--in", path)


@needs_unix
def test_a_path_that_is_not_utf8(tmp_path):
    assert "is not valid UTF-8" in refusal(
        "export", "tsv", "--in", copy_of(OSW, tmp_path, os.fsdecode(b"\xe9.osw"))
    )
