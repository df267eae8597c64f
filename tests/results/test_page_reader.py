"""A large OSW file is read from its pages. The result must be the one that SQLite's own rows give."""

import logging
import re
import threading

import pytest

from pyprophet_alignexport.results.osw import tables
from pyprophet_alignexport.results.osw.pages import picker as sqlite_pick
from pyprophet_alignexport.results.osw.pages import tree
from tests.tools import OSW, bent, export, refusal, run, table

JOBS = (
    ["tsv"],
    ["tsv", "--no-use_alignment", "--max_rs_peakgroup_qvalue", 1],
    ["matrix", "--method", "maxlfq"],
)


@pytest.fixture
def by_pages(monkeypatch):
    """Return a switch that treats any file as large, and as too large to hold."""

    def switch():
        monkeypatch.setattr(tables, "MIN_BYTES_TO_PICK", 0)
        monkeypatch.setattr(tree, "_BYTES_PER_READ", 8192)
        monkeypatch.setattr(sqlite_pick, "_MAX_BYTES_HELD", 5000)

    return switch


def output(path, *job):
    return export(*job, "--in", path, "--out", "-").stdout_bytes


def remade(name, columns, suffix=""):
    """A script that moves a table's rows to one with other declarations."""
    names = ", ".join(re.findall(r"(?:^|, )([A-Z_]+)", columns))
    return f"""ALTER TABLE {name} RENAME TO old; CREATE TABLE {name} ({columns}) {suffix};
        INSERT INTO {name} SELECT {names} FROM old; DROP TABLE old"""


@pytest.mark.parametrize("threads", [1, 3])
def test_the_same_bytes(threads, by_pages):
    def results():
        done = [run("export", *job, "--in", OSW, "--out", "-", "--threads", threads) for job in JOBS]
        return [(result.stdout_bytes, result.stderr) for result in done]

    scanned = results()
    by_pages()
    assert results() == scanned
    assert scanned[0][0].count(b"\n") > 1


def test_the_large_tables_are_read_from_pages(by_pages, caplog):
    by_pages()
    with caplog.at_level(logging.DEBUG, "pyprophet_alignexport"):
        table(OSW)
    read = set(re.findall(r"Step reading (\w+)", caplog.text))
    assert read >= {"FEATURE", "FEATURE_MS2", "FEATURE_TRANSITION", "SCORE_MS2", "SCORE_ALIGNMENT"}
    assert "SQLite reads" not in caplog.text


def test_a_switch_turns_it_off(by_pages, monkeypatch, clean):
    by_pages()
    monkeypatch.setenv("PYPROPHET_ALIGNEXPORT_PAGE_READER", "0")
    monkeypatch.setattr(tree.Pages, "__init__", lambda *_: pytest.fail("a page was read"))
    assert table(OSW).equals(clean)


@pytest.mark.parametrize(
    "change",
    [
        "UPDATE FEATURE_TRANSITION SET FEATURE_ID = CAST(CAST(FEATURE_ID AS TEXT) AS BLOB) WHERE rowid % 2",
        "UPDATE FEATURE SET EXP_RT = CAST(CAST(EXP_RT AS TEXT) AS BLOB)",
        "UPDATE FEATURE_MS2 SET AREA_INTENSITY = CAST(CAST(AREA_INTENSITY AS TEXT) AS BLOB)",
        "UPDATE SCORE_MS2 SET QVALUE = 'NA' WHERE rowid = (SELECT max(rowid) FROM SCORE_MS2)",
        "UPDATE FEATURE_TRANSITION SET APEX_INTENSITY = NULL, AREA_INTENSITY = 9e999 WHERE rowid % 3 = 0",
        "ALTER TABLE FEATURE ADD NOTE TEXT; UPDATE FEATURE SET NOTE = hex(zeroblob(9000)) WHERE rowid = 99",
        "ALTER TABLE FEATURE_MS1 DROP APEX_INTENSITY; ALTER TABLE FEATURE_MS1 ADD APEX_INTENSITY REAL DEFAULT 7",
        "DELETE FROM FEATURE_TRANSITION WHERE rowid % 5 = 0; DELETE FROM FEATURE_MS1",
        "ALTER TABLE FEATURE_MS2 RENAME TO ms2; CREATE VIEW FEATURE_MS2 AS SELECT * FROM ms2",
        remade("FEATURE_MS2", "FEATURE_ID INTEGER PRIMARY KEY, AREA_INTENSITY REAL"),
        remade("FEATURE_MS2", "AREA_INTENSITY REAL, FEATURE_ID INT PRIMARY KEY", "WITHOUT ROWID"),
        remade("FEATURE_MS2", "AREA_INTENSITY REAL, FEATURE_ID TEXT"),
    ],
)
def test_the_same_bytes_however_a_table_is_stored(change, by_pages, tmp_path):
    path = bent("osw", tmp_path, osw=change)
    scanned = output(path, "tsv")
    by_pages()
    assert output(path, "tsv", "--threads", 3) == scanned


def test_a_word_among_numbers_is_refused_and_no_thread_is_left(by_pages, tmp_path):
    path = bent("osw", tmp_path, osw="UPDATE FEATURE SET EXP_RT = 'early'")
    by_pages()
    threads = set(threading.enumerate())
    message = refusal("export", "tsv", "--in", path, "--out", tmp_path / "out.tsv", "--threads", 3)
    assert "EXP_RT holds a value that is not a valid number" in message
    assert set(threading.enumerate()) <= threads
