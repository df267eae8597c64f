"""Scan Parquet files whose columns and types may differ, as one relation."""

import copy
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import duckdb

from ...core.engine import Engine, Table
from ...core.errors import InputError
from ...core.failures import first_line, is_resource_error
from ...core.sql import file_pattern, identifier, parquet_rows
from ..columns import ID, Kind, typed
from ..source import among

# The name of a column in the relation -> its name in the files, and its kind.
ColumnMap = Mapping[str, tuple[str, Kind]]
_FILES_PER_QUERY = 100


class ParquetFiles:
    """Files grouped by schema, which is read once. Column names are matched in upper case.

    DuckDB's own ``union_by_name`` would hold every file open, and widen an id to a float if one file did.
    """

    def __init__(self, paths: Sequence[Path], engine: Engine) -> None:
        groups: dict[str, list[Path]] = {}
        for start in range(0, len(paths), _FILES_PER_QUERY):
            some = paths[start : start + _FILES_PER_QUERY]
            for path, schema in zip(some, _schemas(engine, some), strict=True):
                groups.setdefault(schema, []).append(path)
        self._groups = [(members, _column_types(engine, members[0])) for members in groups.values()]

    @property
    def columns(self) -> list[str]:
        return list({name: None for _, types in self._groups for name in types})

    def type_of(self, column: str) -> str | None:
        return next((types[column] for _, types in self._groups if column in types), None)

    def require(self, *columns: str) -> None:
        for paths, types in self._groups:
            for column in columns:
                if column not in types:
                    raise InputError(f"{paths[0]}: has no {column} column")

    def within(self, places: Collection[Path]) -> "ParquetFiles":
        """Return those of the files that are one of `places`, or lie directly in one."""
        part = copy.copy(self)
        groups = [
            ([p for p in paths if p in places or p.parent in places], types) for paths, types in self._groups
        ]
        part._groups = [(paths, types) for paths, types in groups if paths]
        return part

    def scan(
        self, columns: ColumnMap, where: str = "true", features: Table | None = None, key: str = "FEATURE_ID"
    ) -> str:
        """Return SQL for `columns` of the rows that have a `key`, meet `where` and belong to `features`."""
        scans = []
        for paths, types in self._groups or [([], {})]:
            selected = ", ".join(
                f"{typed(name, types.get(name), kind)} AS {identifier(alias)}"
                for alias, (name, kind) in columns.items()
            )
            if key not in types:
                scans.append(f"SELECT {selected} WHERE false")
                continue
            feature = typed(key, types[key], ID)
            scans.append(f"""
                SELECT {selected}
                FROM {parquet_rows(paths)}
                WHERE {feature} IS NOT NULL AND {where} AND {among(feature, features)}""")
        return " UNION ALL ".join(scans)


def _schemas(engine: Engine, paths: Sequence[Path]) -> list[str]:
    """Return text for each file that is equal for equal schemas."""
    sql = f"""
        SELECT file_name, list_sort(list(concat_ws(' ', name, type, converted_type, logical_type)))::VARCHAR
        FROM parquet_schema([{", ".join(map(file_pattern, paths))}]) GROUP BY file_name"""
    try:
        found = {Path(str(name)): str(schema) for name, schema in _inspect(engine, paths[0], sql)}
    except InputError:
        if len(paths) == 1:
            raise
        return [schema for path in paths for schema in _schemas(engine, [path])]  # To name the right file.
    return [found[path.absolute()] for path in paths]


def _column_types(engine: Engine, path: Path) -> dict[str, str]:
    described = _inspect(engine, path, f"DESCRIBE FROM {parquet_rows([path])}")
    return {str(row[0]).upper(): str(row[1]) for row in described}


def _inspect(engine: Engine, path: Path, sql: str) -> list[tuple[object, ...]]:
    try:
        return engine.rows(sql)
    except duckdb.Error as error:
        if is_resource_error(error):
            raise
        raise InputError(f"{path}: is damaged, truncated or not Parquet ({first_line(error)})") from error
