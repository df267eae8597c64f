"""Write the rows of a DuckDB query as TSV, CSV or Parquet."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import duckdb

from ..core.budget import ROW_GROUP
from ..core.engine import Engine
from ..core.failures import fetched
from ..core.progress import counted
from ..core.sql import digits, identifier, joined, literal
from .compression import duckdb_compression
from .formats import Format, table_format

if TYPE_CHECKING:
    import pyarrow

logger = logging.getLogger(__name__)

# What a spreadsheet runs as a formula, unless it is only signed numbers, alone or in a `;` list.
_FORMULA = r"^(?:[\t\r]|\s*[=+@-])"
_NUMBER = r"(?:[+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?)"
_NUMBERS = rf"^{_NUMBER}(?:;{_NUMBER}?)*$"
# A label such as `+Dox` or `-/-`. Without brackets, `|` or `!`, it can call no function and no program.
_PLAIN_LABEL = r"^[+-](?:[ +/_;-]*|[\pN +/_.,;%-]*\pL[\pL\pN +/_.,;%-]*)$"
_SPECIAL = '"\n\r'
_CELLS_PER_ROW_GROUP = 2_000_000
_BYTES_PER_CELL = 8
_ROWS_PER_PART = 10_000
_MAX_PARTS = 4


class Grid(NamedTuple):
    """SQL for a list of `size` numbers in each row. A thousand expressions would take hundreds of MB."""

    numbers: str
    size: int


class Sheet(NamedTuple):
    """Rows to write.

    Attributes
    ----------
    source
        What follows ``FROM``: a table, a view or a bracketed query.
    columns
        (header, SQL expression) pairs. Headers are kept apart from SQL names because DuckDB would
        rename those that differ only in case. In text, a column of text lists becomes a cell an item.
    order
        What follows ``ORDER BY``. It must leave no ties, for the bytes to be reproducible.
    spread
        A column of many values by which threads may share the rows. `order` must then be all ascending.
    labels
        The expressions in `columns` whose plain labels, such as ``+Dox``, are not escaped as formulas.
    grid
        For a matrix: the same values as its last columns, as one list. `order` must then number the rows.
    """

    source: str
    columns: Sequence[tuple[str, str]]
    order: str
    spread: str = ""
    labels: Sequence[str] = ()
    grid: Grid | None = None

    @property
    def headers(self) -> list[str]:
        return [header for header, _ in self.columns]

    def query(self, expressions: Sequence[str] | None = None, *, ordered: bool = True) -> str:
        expressions = expressions or [expression for _, expression in self.columns]
        selected = ", ".join(f"{text} AS {identifier(f'#{i}')}" for i, text in enumerate(expressions))
        return f"SELECT {selected} FROM {self.source}" + (f" ORDER BY {self.order}" if ordered else "")


class Survey(NamedTuple):
    """What one pass over a sheet tells. `width` is a row's estimated bytes; `formulas` are by column."""

    types: list[str]
    rows: int
    width: float
    formulas: list[int]


def is_parquet(path: Path) -> bool:
    return table_format(path, csv=False) is Format.PARQUET


def to_arrow(con: duckdb.DuckDBPyConnection, sheet: Sheet) -> "pyarrow.Table":
    return con.execute(sheet.query()).to_arrow_table().rename_columns(sheet.headers)


def write_sheet(
    engine: Engine, sheet: Sheet, path: Path, *, csv: bool = False, escape: bool = True
) -> tuple[int, int]:
    """Write `sheet` to the staged `path`, whose suffix picks the format; count the rows and escaped cells."""
    escape = escape and not is_parquet(path)
    survey = survey_sheet(engine, sheet, escape=escape)
    risky = [escape and bool(re.search(_FORMULA, h)) and not re.search(_NUMBERS, h) for h in sheet.headers]

    def write() -> None:
        if is_parquet(path):
            _write_parquet(engine, sheet, path)
        else:
            headers = [
                f"'{name}" if is_risky else name for is_risky, name in zip(risky, sheet.headers, strict=True)
            ]
            _write_text(engine, sheet, path, survey, headers, "," if csv else "\t")

    engine.budget.write_sorted(write, survey.rows, survey.width, through_arrow=is_parquet(path))
    return survey.rows, sum(survey.formulas) + sum(risky)


def warn_of_escapes(count: int) -> None:
    if count:
        logger.warning(
            "%s text cell(s) that a spreadsheet would run as a formula got a leading apostrophe; "
            "--no-escape_formulas keeps them as they are.",
            f"{count:,}",
        )


def survey_sheet(engine: Engine, sheet: Sheet, *, escape: bool = False) -> Survey:
    types = [str(kind) for kind in engine.con.sql(sheet.query(ordered=False)).types]
    tallies = {}
    lengths = []
    for i, ((_, cell), kind) in enumerate(zip(sheet.columns, types, strict=True)):
        if kind == "VARCHAR":
            tallies[i] = f"count(*) FILTER ({_is_formula(cell, label=cell in sheet.labels)})"
            lengths.append(f"avg(strlen({cell}))")
        elif kind == "VARCHAR[]":
            tallies[i] = f"coalesce(sum(len(list_filter({cell}, lambda item: {_is_formula('item')}))), 0)"
            lengths.append(f"avg(len({cell})) * {_BYTES_PER_CELL}")
    tallies = tallies if escape else {}
    measures = ", ".join(["count(*)", f"[{', '.join(lengths)}]", *tallies.values()])
    rows, means, *counts = engine.rows(f"SELECT {measures} FROM {sheet.source}")[0]
    formulas = dict(zip(tallies, map(int, counts), strict=True))
    width = sum(filter(None, means)) + _BYTES_PER_CELL * len(types)
    return Survey(types, rows, width, [formulas.get(i, 0) for i in range(len(types))])


def _write_parquet(engine: Engine, sheet: Sheet, path: Path) -> None:
    import pyarrow
    import pyarrow.parquet

    batches = engine.con.execute(sheet.query()).to_arrow_reader(_CELLS_PER_ROW_GROUP // len(sheet.columns))
    schema = pyarrow.schema(zip(sheet.headers, batches.schema.types, strict=True))
    with path.open("wb") as file, pyarrow.parquet.ParquetWriter(file, schema, compression="zstd") as writer:
        for batch in fetched(batches):
            writer.write_batch(batch.rename_columns(sheet.headers))
            del batch  # Or two would be held while the next is made.


def _write_text(
    engine: Engine,
    sheet: Sheet,
    path: Path,
    survey: Survey,
    headers: list[str],
    separator: str,
) -> None:
    """Lines are put together before the sort, which then moves one cell a row."""
    cells = [expression for _, expression in sheet.columns]
    rows = survey.rows

    def text(i: int, cell: str) -> str:
        if survey.formulas[i]:
            is_formula = _is_formula(cell, label=cell in sheet.labels)
            cell = f"CASE WHEN {is_formula} THEN '''' || {cell} ELSE {cell} END"
        special = " OR ".join(f"contains({cell}, {literal(char)})" for char in separator + _SPECIAL)
        return f"""CASE WHEN {special} THEN '"' || replace({cell}, '"', '""') || '"' ELSE {cell} END"""

    for i, kind in enumerate(survey.types):
        if kind == "VARCHAR":
            cells[i] = text(i, cells[i])
        elif kind == "VARCHAR[]":
            items = f"list_transform({cells[i]}, lambda item: {text(i, 'item')})"
            cells[i] = joined(items, separator)
        elif kind == "DOUBLE":
            cells[i] = digits(cells[i])
    if sheet.grid:
        items = f"list_transform({sheet.grid.numbers}, lambda item: {digits('item')})"
        cells[-sheet.grid.size :] = [joined(items, separator)]
    line = "concat(" + f", {literal(separator)}, ".join(cells) + ")"
    header = separator.join(_quoted(name, separator) for name in headers) + "\n" * bool(rows)
    if not sheet.grid:
        _write_lines(engine, _sorted_lines(sheet, line, rows, engine.budget.duckdb_threads), header, path)
        return
    # DuckDB cannot spill a sort of such long lines, so they are sorted a range of rows at a time.
    with engine.workspace(), engine.keeping_order():
        parts = (
            f"SELECT {line} AS line FROM {sheet.source} WHERE {part} ORDER BY {sheet.order}"
            for part in counted(engine.ranges(sheet.order, sheet.source, len(headers)))
        )
        _write_lines(engine, f"FROM {engine.store_parts('lines', parts)}", header, path)


def _write_lines(engine: Engine, lines: str, header: str, path: Path) -> None:
    # Planned for one thread, the writer streams. Otherwise it holds 120,000 lines a thread, outside the
    # memory limit. With a suffix, it puts line ends only between rows. Forcing the empty quotes spares it
    # a search of every line.
    with engine.budget.duckdb_has_threads(1):
        engine.run(f"""
            PREPARE write_lines AS COPY ({lines}) TO {literal(path.absolute())} (
                FORMAT csv, HEADER false, QUOTE '', ESCAPE '', FORCE_QUOTE *, USE_TMP_FILE false,
                PREFIX {literal(header)}, SUFFIX {literal(chr(10))}, COMPRESSION {duckdb_compression(path)})""")
    engine.run("EXECUTE write_lines; DEALLOCATE write_lines")


def _sorted_lines(sheet: Sheet, line: str, rows: int, threads: int) -> str:
    """DuckDB gives a thread a whole row group, so a table of few groups is cut into parts by hand."""
    parts = min(threads, _MAX_PARTS, rows // _ROWS_PER_PART)
    if not sheet.spread or parts < 2 or rows > parts * ROW_GROUP:
        return sheet.query([line])
    rows_of_part = f"SELECT {line} AS line, row({sheet.order}) AS place FROM {sheet.source} WHERE"
    union = " UNION ALL ".join(f"{rows_of_part} hash({sheet.spread}) % {parts} = {i}" for i in range(parts))
    return f"SELECT line FROM ({union}) ORDER BY place"


def _is_formula(cell: str, *, label: bool = False) -> str:
    harmless = f"{_NUMBERS}|{_PLAIN_LABEL}" if label else _NUMBERS
    return (
        f"CASE WHEN unicode({cell}) IN (9, 10, 12, 13, 32, 43, 45, 61, 64) THEN "  # Spares most cells a regex.
        f"regexp_matches({cell}, {literal(_FORMULA)}) AND NOT regexp_matches({cell}, {literal(harmless)}) END"
    )


def _quoted(text: str, separator: str) -> str:
    return '"' + text.replace('"', '""') + '"' if set(text) & set(separator + _SPECIAL) else text
