"""PyProphet's two Parquet layouts: where their files are, and how each relation comes out of the wide rows."""

import logging
import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from pathlib import Path

from ...core.engine import Engine, Table
from ...core.errors import InputError
from ...core.failures import reading
from ...core.sql import identifiers
from ..layout import Contents, Layout, Slices
from ..relations import (
    FEATURES,
    GENES,
    GLOBAL_SCORES,
    PEPTIDOFORMS,
    PRECURSORS,
    PROTEINS,
    TRANSITIONS,
    Request,
    context_column,
)
from . import census
from .files import ParquetFiles
from .rows import WideRows

logger = logging.getLogger(__name__)

FEATURES_FILE = "precursors_features.parquet"
_TRANSITIONS_FILE = "transition_features.parquet"

# Gives SQL for some of the rows, and if it gets a table of features, only for theirs.
_Query = Callable[[WideRows, Table | None], str]

_FEATURES_PER_SLICE = 300_000
_LIBRARY = ("precursor_id", "charge", "mz", "library_rt", "decoy", "sequence", "modified_sequence")
# What a relation needs of the feature rows, unless it is just the columns that were asked for.
_NEEDS = {
    PRECURSORS: _LIBRARY,
    PROTEINS: ("precursor_id", "protein"),
    GENES: ("precursor_id", "gene"),
    PEPTIDOFORMS: (
        "feature_id",
        "sequence",
        "modified_sequence",
        "ipf_precursor_pep",
        "ipf_pep",
        "ipf_qvalue",
    ),
}


class WideLayout(Layout):
    """A subclass finds the files."""

    _variants: Table | None = None  # See `census.precursor_variants`. Only where runs can differ in them.

    @classmethod
    @abstractmethod
    def alignment_path(cls, path: Path) -> Path:
        """Return where the alignment of the input `path` is looked for."""

    @property
    @abstractmethod
    def _rows(self) -> WideRows: ...

    @abstractmethod
    def _parts(self, path: Path) -> list[Path]:
        """Return the files or folders of the input `path` that can each be read alone."""

    @cached_property
    def contents(self) -> Contents:
        with reading(self.path), self.engine.workspace() as kept:
            counts = self._fetch("census", lambda rows, _: census.count_by_run(rows))
            contents = census.sum_up(self.engine, counts, self._rows, self.path)
            if self.has_parts or len(set(map(frozenset, contents.scored.values()))) > 1:
                self._variants = self._fetch("variants", lambda rows, _: census.precursor_variants(rows))
                kept.append(self._variants)
        return contents

    @property
    def has_parts(self) -> bool:
        return len(self._all_parts) > 1

    def library_entries(self) -> Table:
        assert self._variants
        names = [(run.id, self.name_of(run)) for run in self.contents.runs]
        parts = self.engine.store_values("parts", {"run_id": "BIGINT", "part": "VARCHAR"}, names)
        return census.library_entries(self.engine, self._variants, self._rows, parts, self.contents.features)

    def global_qvalues(self, level: str) -> str:
        column = context_column(level, "global")
        subject = "precursor_id" if level == "peptide" else f"(precursor_id, {level})"
        return f"SELECT {subject} AS subject, unnest([{column}, highest_{column}]) AS qvalue FROM {self._variants}"

    def _run_ids(self, path: Path) -> set[int]:
        rows = self._rows.within(self._parts(path))
        with reading(path):
            return self._runs_in(rows)

    def in_slices(self, request: Request, features: Table | None, folder: Path) -> Slices | None:
        """A slice is some of the files, and its features are those of their runs."""
        if len(self._shares) < 2 or self.cluster:
            return None

        def query(rows: WideRows, _: Engine) -> str:
            if request.relation is TRANSITIONS:
                return rows.of_transitions()
            return rows.of_features(request.columns_read)

        def place(wanted: Table) -> str:
            types = {"run_id": "BIGINT", "slice": "INTEGER"}
            runs = self.engine.store_values("runs_of_slices", types, self._runs_of_shares)
            return f"FROM {wanted} JOIN {runs} USING (run_id)"

        return Slices([partial(query, rows) for rows in self._shares], place)

    def _queries(self, requests: Sequence[Request], features: Table | None) -> Iterator[str]:
        """The rows of a few features are found once, for all the requests that need them."""
        known = {GLOBAL_SCORES: f"FROM {self._variants}"} if self._variants else {}
        needs = {each: _needs(each) for each in requests if each.relation not in (TRANSITIONS, *known)}
        shared = None
        if features and len(needs) > 1:
            columns = list(dict.fromkeys(column for names in needs.values() for column in names))
            shared = self._fetch("wide_rows", lambda rows, some: rows.of_features(columns, some), features)
        for request in requests:
            if request.relation in known:
                yield known[request.relation]
            elif request.relation is TRANSITIONS:
                yield self._sql("transitions", partial(_transition_rows, request), features)
            elif shared:
                yield self._relation(request, f"SELECT DISTINCT {identifiers(needs[request])} FROM {shared}")
            else:
                query = partial(_feature_rows, request, needs[request])
                yield self._relation(request, self._sql("wide_rows", query, features))

    def _relation(self, request: Request, rows: str) -> str:
        """Return SQL for a relation, from the feature `rows` that it needs."""
        relation = request.relation
        if _is_for_decoys(request):
            return f"SELECT precursor_id, coalesce(max(decoy) <> 0, false)::BIGINT AS decoy FROM ({rows}) GROUP BY 1"
        if relation is PRECURSORS:
            return self._precursors(rows)
        if relation in (PROTEINS, GENES):
            return f"SELECT precursor_id, {_NEEDS[relation][1]} AS name FROM ({rows})"
        if relation is PEPTIDOFORMS:
            return f"""
                SELECT feature_id, sequence, modified_sequence, ipf_precursor_pep AS precursor_pep,
                    ipf_pep AS pep, ipf_qvalue AS qvalue
                FROM ({rows}) WHERE ipf_pep IS NOT NULL"""
        return rows

    def _precursors(self, rows: str) -> str:
        if self._rows.has_ipf_columns:
            names = self._rows.as_stored(["precursor_id", "modified_sequence"])
            rows = f"""FROM (SELECT * EXCLUDE (modified_sequence) FROM ({rows}))
                LEFT JOIN (SELECT DISTINCT * FROM ({names})) USING (precursor_id)"""

        def entry(end: str) -> str:
            """Runs may lack a column, or store it at another precision. Any other difference gives two rows."""
            reals = ", ".join(
                f"if(max({name}) - min({name}) < 1e-6 * abs(max({name})), min({name}), {end}({name})) AS {name}"
                for name in ("mz", "library_rt")
            )
            return f"""
                SELECT precursor_id, {end}(charge) AS charge, {reals},
                    coalesce({end}(decoy) <> 0, false)::BIGINT AS decoy, {end}(sequence) AS sequence,
                    {end}(modified_sequence) AS modified_sequence, NULL::VARCHAR AS compound_name,
                    NULL::VARCHAR AS sum_formula, NULL::VARCHAR AS adducts
                FROM entries GROUP BY precursor_id"""

        return f"""
            WITH entries AS MATERIALIZED (SELECT DISTINCT {identifiers(_LIBRARY)} FROM ({rows}))
            {entry("min")} UNION {entry("max")}"""

    @cached_property
    def _all_parts(self) -> list[Path]:
        return [part for path in self.paths for part in self._parts(path)]

    @cached_property
    def _shares(self) -> list[WideRows]:
        """The rows of each slice."""
        parts = self._all_parts
        size = math.ceil(len(parts) * _FEATURES_PER_SLICE / max(self.contents.features, 1))
        return [self._rows.within(parts[start : start + size]) for start in range(0, len(parts), size)]

    @cached_property
    def _runs_of_shares(self) -> list[tuple[int, int]]:
        """Each run's id, with the place in `_shares` that has it."""
        return [(run, place) for place, rows in enumerate(self._shares) for run in self._runs_in(rows)]

    def _runs_in(self, rows: WideRows) -> set[int]:
        return {
            run for (run,) in self.engine.rows(f"SELECT DISTINCT run_id FROM ({rows.as_stored(['run_id'])})")
        }

    def _sql(self, label: str, query: _Query, features: Table | None) -> str:
        """Return SQL for the rows of `query`. With a cluster, they have to be fetched first."""
        return f"FROM {self._fetch(label, query, features)}" if self.cluster else query(self._rows, features)

    def _fetch(self, label: str, query: _Query, features: Table | None = None) -> Table:
        """Run `query` on all rows, or on a cluster on each share of them."""
        if self.cluster is None:
            return _run(label, query, self._rows, self.engine, features)
        shares = self.cluster.shares(self._all_parts)
        tasks = [partial(_run, label, query, self._rows.within(share)) for share in shares]
        return self.cluster.store(label, tasks, features, self.path)


class ParquetLayout(WideLayout):
    """One file, which stacks the rows of features and of transitions."""

    name = "Parquet"

    @classmethod
    def files(cls, path: Path) -> list[Path]:
        return [path, cls.alignment_path(path)]

    @classmethod
    def alignment_path(cls, path: Path) -> Path:
        return path.with_name(f"{path.stem}_feature_alignment.parquet")

    @cached_property
    def _rows(self) -> WideRows:
        files = ParquetFiles(self.paths, self.engine)
        for path in self.paths:
            if not {"PRECURSOR_MZ", "MODIFIED_SEQUENCE"} & set(files.within([path]).columns):
                raise InputError(
                    f"{path}: is a Parquet file, but not one of PyProphet's precursors and features"
                )
        return WideRows(files, files if "TRANSITION_ID" in files.columns else ParquetFiles([], self.engine))

    def _parts(self, path: Path) -> list[Path]:
        return [path]


class SplitParquetLayout(WideLayout):
    """A folder with a features file and a transitions file, or a folder of such folders."""

    name = "split Parquet"

    @classmethod
    def files(cls, path: Path) -> list[Path]:
        names = (FEATURES_FILE, _TRANSITIONS_FILE)
        return [cls.alignment_path(path), *(folder / name for folder in run_folders(path) for name in names)]

    @classmethod
    def alignment_path(cls, path: Path) -> Path:
        return path / "feature_alignment.parquet"

    @cached_property
    def contents(self) -> Contents:
        contents = super().contents
        if 0 < len(contents.runs) < len(self._all_parts):
            logger.warning(
                "%s: has %s run folders but %s runs: a folder holds no features, or repeats a run.",
                self.path,
                len(self._all_parts),
                len(contents.runs),
            )
        return contents

    @cached_property
    def _rows(self) -> WideRows:
        for folder in self._all_parts:
            if not (folder / FEATURES_FILE).exists():
                raise InputError(f"{folder}: has no {FEATURES_FILE}")
        features = [folder / FEATURES_FILE for folder in self._all_parts]
        transitions = [file for f in self._all_parts if (file := f / _TRANSITIONS_FILE).exists()]
        return WideRows(ParquetFiles(features, self.engine), ParquetFiles(transitions, self.engine))

    def _parts(self, path: Path) -> list[Path]:
        return run_folders(path)


def run_folders(path: Path) -> list[Path]:
    """Return the folders of features at `path`: itself, or those in it. None if it is another kind."""
    if (path / FEATURES_FILE).exists():
        return [path]
    folders = sorted(child for child in path.iterdir() if child.is_dir() and not child.name.startswith("."))
    return [f for f in folders if f.suffix.lower() == ".oswpq" or (f / FEATURES_FILE).exists()]


def _needs(request: Request) -> Sequence[str]:
    if _is_for_decoys(request):
        return request.columns_read
    return _NEEDS.get(request.relation, request.columns_read)


def _is_for_decoys(request: Request) -> bool:
    """Such a request need not read the sequences, which are on every row."""
    return request.relation is PRECURSORS and set(request.columns_read) == {"precursor_id", "decoy"}


def _run(label: str, query: _Query, rows: WideRows, engine: Engine, features: Table | None) -> Table:
    return engine.store(label, query(rows, features))


def _transition_rows(request: Request, rows: WideRows, features: Table | None) -> str:
    columns = identifiers(request.columns_read)
    return f"SELECT {columns} FROM ({rows.of_transitions(features)}) WHERE {request.condition}"


def _feature_rows(request: Request, columns: Sequence[str], rows: WideRows, features: Table | None) -> str:
    selection = f"{identifiers(columns)} FROM ({rows.of_features(columns, features)})"
    if request.relation is FEATURES:
        return f"SELECT {selection} WHERE {request.condition}"
    return f"SELECT DISTINCT {selection}"
