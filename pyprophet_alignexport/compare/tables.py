"""One side of a comparison, from a text file or from a pandas, Polars or Arrow frame."""

import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..core.arrays import Floats
from ..core.errors import InputError, OptionError
from ..tables.text_numbers import BadCell, to_numbers
from ..tables.text_table import read_text_table


@dataclass(frozen=True)
class Side:
    """A table's cells as they came, and its values in each dimension (NaN where missing)."""

    label: str
    cells: pa.Table
    values: list[Floats]


def read_side(data: Any, columns: Sequence[str], argument: str, separator: str | None) -> Side:
    """Read `data`, which messages call by its path or else by the name of its `argument`."""
    if isinstance(data, str | os.PathLike):
        table = read_text_table(data, expected=columns, separator=separator)
        side = Side(str(table.path), table.cells, [table.numbers(column) for column in columns])
    else:
        cells = _as_arrow(data, argument)
        side = Side(argument, cells, [_numbers(cells, column, argument) for column in columns])
    if not side.cells.num_rows:
        raise InputError(f"{side.label}: has no rows")
    return side


def _as_arrow(frame: Any, argument: str) -> pa.Table:
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(frame, pandas.DataFrame):
        if named := [name for name in frame.index.names if name is not None and name not in frame]:
            frame = frame.reset_index(named)
        table = pa.table([_from_pandas(column) for _, column in frame.items()], list(map(str, frame.columns)))
    elif hasattr(frame, "__arrow_c_stream__"):
        table = pa.table(frame)
    elif hasattr(frame, "to_arrow"):
        table = frame.to_arrow()
    else:
        raise OptionError(
            f"{argument} must be a path or a pandas, Polars or Arrow table, not {type(frame).__name__}"
        )
    return pa.table([_plain(column) for column in table.columns], table.column_names)


def _from_pandas(column: Any) -> pa.Array:
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # Mixed types, or integers beyond 64 bits.
        return pa.array(list(map(str, column)), pa.string(), mask=column.isna().to_numpy())


def _plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return the same values in a type that both Arrow's `take` and DuckDB can handle."""
    if pa.types.is_dictionary(column.type):
        parts = [_plain(part.dictionary).take(part.indices) for part in column.chunks]
        return pa.chunked_array(parts, None if parts else pa.null())
    plainer = {pa.string_view(): pa.large_string(), pa.float16(): pa.float32()}.get(column.type)
    return column.cast(plainer) if plainer else column


def _numbers(table: pa.Table, name: str, argument: str) -> Floats:
    found = table.schema.get_all_field_indices(name)
    if len(found) != 1:
        known = ", ".join(f"'{column}'" for column in table.column_names)
        how_many = "more than one" if found else "no"
        raise InputError(f"{argument}: has {how_many} column '{name}'; its columns are {known}")
    column = table.column(found[0])
    if column.type in (pa.string(), pa.large_string()):
        try:
            return to_numbers(pc.fill_null(column, ""), frozenset())
        except BadCell as bad:
            place = f"row {bad.row + 1}, column '{name}'"
            raise InputError(f"{argument}: {place}: '{str(column[bad.row])[:60]}' {bad.cause}") from bad
    try:
        values: Floats = pc.cast(column, pa.float64(), safe=False).to_numpy()
    except pa.ArrowNotImplementedError as error:
        raise InputError(f"{argument}: column '{name}' holds {column.type}, not numbers") from error
    return np.where(np.isfinite(values), values, np.nan)
