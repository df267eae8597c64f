"""Many threads do not make a write fail that fits in the memory limit with one."""

import duckdb
import pyarrow.csv
import pyarrow.parquet
import pytest

from pyprophet_alignexport import ResourceError
from pyprophet_alignexport.core import engine
from pyprophet_alignexport.core.options import Resources
from pyprophet_alignexport.output import tabular

SETTINGS = "SELECT current_setting('threads'), current_setting('memory_limit')"


def wide_sheet(session, rows, width):
    text = f"rpad(range::VARCHAR, {width // 2}, 'x')"
    a, b = (session.store("half", f"SELECT range AS id, {text} AS text FROM range({rows})") for _ in "ab")
    columns = [("id", "id"), ("a", f"{a}.text"), ("b", f"{b}.text")]
    return tabular.Sheet(f"{a} JOIN {b} USING (id)", columns, "-id", "id")


def ids_in(path):
    if path.suffix == ".parquet":
        return pyarrow.parquet.read_table(path, columns=["id"])["id"].to_pylist()
    only_ids = pyarrow.csv.ConvertOptions(include_columns=["id"])
    return pyarrow.csv.read_csv(path, convert_options=only_ids)["id"].to_pylist()


@pytest.mark.parametrize("name", ["out.csv", "out.parquet"])
def test_wide_rows_under_a_tight_limit(name, tmp_path):
    rows = 360_000
    with engine.start(Resources(threads=3, memory_limit="360MB")) as session:
        before = session.rows(SETTINGS)
        sheet = wide_sheet(session, rows, 700)
        assert tabular.write_sheet(session, sheet, tmp_path / name, csv=True) == (rows, 0)
        assert session.rows(SETTINGS) == before
    assert ids_in(tmp_path / name) == list(reversed(range(rows)))
    (tmp_path / name).unlink()


@pytest.mark.parametrize("name", ["out.csv", "out.csv.gz", "out.parquet"])
def test_a_write_that_runs_out_of_memory_starts_again(name, tmp_path, monkeypatch):
    tries = []

    def failing_once(write):
        def wrapped(session, *arguments):
            tries.append(session.rows(SETTINGS)[0][0])
            write(session, *arguments)
            if len(tries) == 1:
                with (tmp_path / name).open("ab") as file:
                    file.write(b"left by the first try")
                raise duckdb.OutOfMemoryException

        return wrapped

    for writer in ("_write_text", "_write_parquet"):
        monkeypatch.setattr(tabular, writer, failing_once(getattr(tabular, writer)))
    with engine.start(Resources(threads=3, memory_limit="1GB")) as session:
        tabular.write_sheet(session, wide_sheet(session, 5, 10), tmp_path / name, csv=True)
        assert tries == [3, 1] and session.rows(SETTINGS)[0][0] == 3
    assert ids_in(tmp_path / name) == [4, 3, 2, 1, 0]


def test_running_out_of_memory_between_parquet_row_groups(tmp_path):
    """The first rows are narrow, so that the sort fails only once it is handing rows over."""
    text = "rpad(range::VARCHAR, if(range > 200000, 1500, 10)::INTEGER, 'x')"
    with (
        pytest.raises(ResourceError, match="raise --memory_limit"),
        engine.start(Resources(memory_limit="120MB")) as session,
    ):
        rows = session.store("t", f"SELECT range AS id, {text} AS text FROM range(360000)")
        tabular.write_sheet(
            session, tabular.Sheet(str(rows), [("text", "text")], "id"), tmp_path / "out.parquet"
        )
    assert (tmp_path / "out.parquet").exists()


def test_a_matrix_of_a_thousand_runs_under_a_tight_limit(tmp_path):
    rows = 3000
    runs = 1000
    with engine.start(Resources(threads=2, memory_limit="250MB")) as session:
        cells = f"list_transform(range({runs}), lambda run: if(run = id, NULL, id + run / 7))"
        matrix = session.store(
            "matrix", f"SELECT id, {cells} AS cells FROM range({rows}) t(id) ORDER BY hash(id)"
        )
        columns = [("id", "id"), *((f"run {run}", f"cells[{run + 1}]") for run in range(runs))]
        sheet = tabular.Sheet(str(matrix), columns, "id", grid=tabular.Grid("cells", runs))
        tabular.write_sheet(session, sheet, tmp_path / "out.csv", csv=True)
    written = pyarrow.csv.read_csv(tmp_path / "out.csv")
    assert written["id"].to_pylist() == list(range(rows))
    assert written["run 999"].to_pylist() == [None if row == 999 else row + 999 / 7 for row in range(rows)]


def test_a_join_that_runs_out_of_memory_starts_again(monkeypatch):
    tries = []
    with engine.start(Resources(threads=3, memory_limit="1GB")) as session:
        run = session.run

        def failing_once(sql, label=""):
            tries.append(session.rows(SETTINGS)[0][0])
            if len(tries) == 2:
                raise duckdb.OutOfMemoryException
            run(sql, label)

        monkeypatch.setattr(session, "run", failing_once)
        table = session.store_parts("t", ["SELECT 1", "SELECT 2"])
        assert tries == [3, 3, 1] and session.rows(SETTINGS)[0][0] == 3
        assert session.rows(f"FROM {table} ORDER BY ALL") == [(1,), (2,)]
