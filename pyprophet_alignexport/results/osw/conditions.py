"""Name some of an SQLite table's columns, and some of its rows by a condition on one column."""

from typing import NamedTuple

from ...core.engine import Table
from ..relations import Equal, Under
from ..source import among


class Among(NamedTuple):
    """The rows whose `column` is the id of one of `features`."""

    column: str
    features: Table

    @property
    def sql(self) -> str:
        return among(self.column, self.features)


Condition = Among | Under | Equal


class Part(NamedTuple):
    """Some `columns` of `table`, by default all that the schema lists, in the `rows` that meet a condition."""

    table: str
    columns: tuple[str, ...] = ()
    rows: Condition | None = None
