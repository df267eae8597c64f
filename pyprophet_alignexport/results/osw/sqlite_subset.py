"""Name a few of an SQLite table's rows, by a condition on one column."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ...core.sql import literal
from ..layout import among


@dataclass(frozen=True, eq=False)
class FeatureSet:
    """The feature_ids of a table of the session. A table that has changed needs a new `FeatureSet`."""

    table: str


@dataclass(frozen=True)
class Among:
    column: str
    features: FeatureSet

    @property
    def sql(self) -> str:
        return among(self.column, self.features.table)


@dataclass(frozen=True)
class Under:
    column: str
    limit: float

    @property
    def sql(self) -> str:
        return f"{self.column} < {literal(self.limit)}"


@dataclass(frozen=True)
class Equal:
    column: str
    value: int

    @property
    def sql(self) -> str:
        return f"{self.column} = {literal(self.value)}"


Condition = Among | Under | Equal


class Subset(NamedTuple):
    """`columns` has DuckDB's type for each, or None if its declared type tells none."""

    table: str
    rows: Condition
    columns: Mapping[str, str | None]
