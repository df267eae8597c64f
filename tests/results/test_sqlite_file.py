"""An OSW file is read where it lies, and damage in it is an error."""

import os
import sqlite3
from contextlib import closing
from pathlib import PureWindowsPath

import duckdb
import pytest

from pyprophet_alignexport import InputError
from pyprophet_alignexport.results.osw import scanner, sqlite_file, tables
from pyprophet_alignexport.results.osw.pages.tree import Pages
from tests.permissions import bound_by_permissions
from tests.places import allowed_here
from tests.tools import OSW, assert_same, copy_of, edit_osw, query_osw, refusal, table


@pytest.fixture
def wal_file(tmp_path):
    folder = tmp_path / allowed_here("50% é?#")
    folder.mkdir()
    yield edit_osw(copy_of(OSW, folder), "PRAGMA journal_mode = WAL")
    folder.chmod(0o755)


@pytest.fixture
def no_copies(monkeypatch):
    monkeypatch.setattr(sqlite_file.SQLiteFile, "_repaired_copy", lambda *_: pytest.fail("it was copied"))


@pytest.mark.parametrize("mode", [0o755, 0o555], ids=["writable", "read-only"])
def test_a_wal_file_is_read_in_place_and_nothing_appears_beside_it(
    mode, wal_file, no_copies, monkeypatch, clean
):
    monkeypatch.setattr(scanner, "_convert", lambda *_: pytest.fail("a table was copied"))
    wal_file.parent.chmod(mode)
    changed = wal_file.parent.stat().st_mtime_ns
    with bound_by_permissions():
        assert_same(table(wal_file, threads=1), clean)
    assert list(wal_file.parent.iterdir()) == [wal_file] and wal_file.parent.stat().st_mtime_ns == changed


def test_also_with_a_scanner_that_takes_no_uris(wal_file, no_copies, monkeypatch, clean):
    load = scanner._load
    monkeypatch.setattr(scanner, "_load", lambda engine: load(engine) and False)
    assert_same(table(wal_file), clean)
    assert list(wal_file.parent.iterdir()) == [wal_file]


def test_a_log_without_new_commits_needs_no_copy(wal_file, no_copies, clean):
    """The log has the start of a transaction, and after that the commit of an earlier use."""
    log = wal_file.with_name(f"{wal_file.name}-wal")
    with closing(sqlite3.connect(wal_file, isolation_level=None)) as writer:
        writer.executescript("""
            CREATE TABLE filler AS SELECT zeroblob(900000); PRAGMA wal_checkpoint(RESTART); PRAGMA cache_size = 2""")
        before = log.read_bytes()
        writer.executescript(
            "BEGIN; UPDATE FEATURE SET EXP_RT = 0; UPDATE FEATURE_TRANSITION SET APEX_INTENSITY = 0"
        )
        assert log.read_bytes() != before and log.stat().st_size == len(before)
        assert_same(table(wal_file), clean)


def zero_half_a_page(path, name):
    root = query_osw(path, f"SELECT rootpage FROM sqlite_master WHERE name = '{name}'")[0][0]
    with closing(Pages(path)) as pages:
        leaf = int(next(pages.leaves(root, 1))[0])
    with path.open("r+b") as file:
        file.seek(leaf * pages.size - pages.size // 2)
        file.write(bytes(pages.size // 2))


@pytest.mark.parametrize("min_bytes_to_pick", [0, tables.MIN_BYTES_TO_PICK], ids=["large", "small"])
@pytest.mark.parametrize("name", ["SCORE_MS2", "SCORE_PROTEIN", "PEPTIDE", "FEATURE_TRANSITION", "RUN"])
def test_half_a_page_of_zeros_is_an_error(name, min_bytes_to_pick, tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "MIN_BYTES_TO_PICK", min_bytes_to_pick)
    path = copy_of(OSW, tmp_path)
    zero_half_a_page(path, name)
    assert f"{path}: is damaged" in refusal("export", "tsv", "--in", path)
    assert list(tmp_path.iterdir()) == [path]


def test_damage_cannot_make_a_filter_vanish(tmp_path):
    """All rows of the table lie in the zeros, so that the file seems to have no protein scores."""
    path = edit_osw(copy_of(OSW, tmp_path), "DELETE FROM SCORE_PROTEIN WHERE CONTEXT <> 'global'; VACUUM")
    zero_half_a_page(path, "SCORE_PROTEIN")
    with pytest.raises(InputError, match="damaged in its SCORE_PROTEIN table"):
        table(path)


def test_a_duckdb_that_the_scanner_does_not_serve_gets_advice_that_works(monkeypatch):
    served = duckdb.__version__
    monkeypatch.setattr(duckdb, "__version__", "1.99.0")
    assert refusal("inspect", "--in", OSW).endswith(f"not 1.99.0: pip install duckdb=={served}")
    monkeypatch.setattr(scanner, "find_spec", lambda _: None)
    assert refusal("inspect", "--in", OSW).endswith("pip install duckdb-extension-sqlite-scanner")


def test_a_file_on_a_windows_server_has_a_uri_that_sqlite_takes():
    assert (
        sqlite_file.sqlite_uri(PureWindowsPath(r"\\server\share\a b.osw"))
        == "file:////server/share/a%20b.osw"
    )
    assert sqlite_file.sqlite_uri(PureWindowsPath(r"C:\runs\a.osw")) == "file:///C:/runs/a.osw"
    if os.name != "nt":  # Here, a second slash in front of a path changes nothing.
        uri = sqlite_file.sqlite_uri(PureWindowsPath(f"/{OSW}"))
        with closing(sqlite3.connect(f"{uri}?immutable=1", uri=True)) as con:
            assert con.execute("SELECT count(*) FROM RUN").fetchall() == [(3,)]


def test_a_reduced_file_is_told_what_it_is(tmp_path):
    from pyprophet.util import reduce_osw

    reduce_osw(str(copy_of(OSW, tmp_path)), str(reduced := tmp_path / "run.oswr"))
    assert "only the scores that `pyprophet reduce` keeps (an .oswr file" in refusal(
        "inspect", "--in", reduced
    )
