"""Name some of an SQLite table's columns, and some of its rows by a condition on one column."""

from dataclasses import dataclass

from ...core.engine import Table
from ..relations import Equal, Under
from ..source import among


@dataclass(frozen=True)
class Among:
    """The rows whose `column` is the id of one of `features`."""

    column: str
    features: Table

    @property
    def sql(self) -> str:
        return among(self.column, self.features)


Condition = Among | Under | Equal


@dataclass(frozen=True)
class Part:
    """Some `columns` of `table`, by default all that the schema lists, in the `rows` that meet a condition."""

    table: str
    columns: tuple[str, ...] = ()
    rows: Condition | None = None
