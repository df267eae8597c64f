"""Whatever answers requests: a result file, or an alignment."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from ..core.engine import Engine, Table
from ..core.errors import InputError
from ..core.failures import reading
from ..core.paths import StrPath
from ..core.sql import identifiers
from .relations import FEATURES, GLOBAL_SCORES, RUN_SCORES, Request


class Source(ABC):
    """Holds relations. A subclass says where their rows are, and `read` does the rest.

    Attributes
    ----------
    path
        What messages call it.
    engine
        Where its rows are read to.
    """

    def __init__(self, path: StrPath, engine: Engine) -> None:
        self.path = path
        self.engine = engine

    def read(self, *requests: Request, features: Table | None = None) -> list[Table]:
        """Return a table for each request. Asking for several at once can save passes over the file.

        Parameters
        ----------
        requests
            Those that follow one for `FEATURES` get only the rows that belong to the features it returned.
        features
            Only the rows that belong to these features are wanted. It has a feature_id, and whichever
            other columns link the first relation to features.

        Raises
        ------
        InputError
            If the file is damaged, or its rows contradict each other.
        """
        with reading(self.path), self.engine.workspace() as tables:
            queries = self._queries(requests, features)
            for request, query in zip(requests, queries, strict=True):
                tables.append(self._store(request, query, features))
                if request.relation is FEATURES:
                    features = tables[-1]
        return tables

    @contextmanager
    def unstored(self, request: Request, features: Table | None = None) -> Iterator[str]:
        """Give SQL for the `columns_read` of `request`, for a caller that passes over the rows once.

        Rows may repeat, and may include those of other `features`. Call it in a workspace, since it can leave tables.
        """
        with reading(self.path):
            [query] = self._queries([request], features)
            yield f"SELECT {identifiers(request.columns_read)} FROM ({query}) WHERE {request.condition}"

    @abstractmethod
    def _queries(self, requests: Sequence[Request], features: Table | None) -> Iterable[str]:
        """Give, for each request, SQL for rows that have its `columns_read`.

        Rows may repeat, and may include those that were not asked for. So a source can ignore `features` and
        the conditions, or use them to read less. Tables that it makes on the way are dropped for it.
        """

    def _store(self, request: Request, query: str, features: Table | None) -> Table:
        relation = request.relation
        links = identifiers(relation.link_to_features)
        rows = f"({query})"
        if features:
            rows += f" SEMI JOIN {features} USING ({links})"
        rows = f"FROM {rows} WHERE {request.condition}"
        columns = request.columns
        if relation in (GLOBAL_SCORES, RUN_SCORES):
            qvalues = [f"min({name}) AS {name}" for name in columns if name not in relation.link_to_features]
            lowest = f"SELECT {links}, {', '.join(qvalues)} {rows} GROUP BY ALL"
            return self.engine.store(relation.name, lowest, columns)
        if not (request.unique and relation.key):
            return self.engine.store(relation.name, rows, columns)
        if columns == relation.key:
            return self.engine.store(relation.name, f"SELECT DISTINCT {identifiers(columns)} {rows}", columns)
        table = self.engine.store(relation.name, rows, columns)
        if self._repeated_key(table, request):
            table = self.engine.store(relation.name, f"SELECT DISTINCT * FROM {table}", columns)
            if clash := self._repeated_key(table, request):
                raise InputError(f"{self.path}: holds rows that disagree about {relation.key_name} {clash}")
        return table

    def _repeated_key(self, table: Table, request: Request) -> str:
        """Return the first key that has several rows, or empty text."""
        key = identifiers(request.relation.key)
        rows = self.engine.rows(
            f"SELECT {key} FROM {table} GROUP BY ALL HAVING count(*) > 1 ORDER BY ALL LIMIT 1"
        )
        return ", ".join(map(str, rows[0])) if rows else ""


class StoredRows(Source):
    """One relation, whose rows and columns the SQL `rows` gives."""

    def __init__(self, path: StrPath, engine: Engine, rows: str) -> None:
        super().__init__(path, engine)
        self._rows = rows

    def _queries(self, requests: Sequence[Request], features: Table | None) -> Iterator[str]:
        return (self._rows for _ in requests)


def among(column: str, features: Table | None) -> str:
    """Return the condition that `column` is one of `features`, if those are given."""
    return f"{column} IN (SELECT feature_id FROM {features})" if features else "true"
