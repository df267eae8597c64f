"""How each relation comes out of an OSW file's tables."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from ...core.engine import Engine, Table
from ...core.errors import InputError
from ...core.sql import identifier, literal
from .. import relations
from ..columns import REAL
from ..layout import Contents, Slices
from ..relations import CONTEXTS, LEVELS, SCORE_COLUMNS, Request, annotation, context_column
from .schema import Among, Condition, Part
from .tables import Tables

_POSITION = {
    "run_id": "RUN_ID",
    "precursor_id": "PRECURSOR_ID",
    "rt": "EXP_RT",
    "delta_rt": "DELTA_RT",
    "norm_rt": "NORM_RT",
    "left_width": "LEFT_WIDTH",
    "right_width": "RIGHT_WIDTH",
    "im": "EXP_IM",
    "im_left": "EXP_IM_LEFTWIDTH",
    "im_right": "EXP_IM_RIGHTWIDTH",
}
_SCORES = {"d_score": "SCORE", "rank": "RANK", "qvalue": "QVALUE", "pep": "PEP"}
_AREAS = {"transition_id": "TRANSITION_ID", "area": "AREA_INTENSITY", "apex": "APEX_INTENSITY"}


class _Named(NamedTuple):
    """A part of a table that has rows of features, and our name for each of its columns."""

    part: Part
    names: tuple[str, ...]

    def select(self, rows: Table | str) -> str:
        """Return the `rows` of the part, under our names."""
        pairs = zip(self.part.columns, self.names, strict=True)
        columns = ", ".join(f"{identifier(theirs)} AS {identifier(ours)}" for theirs, ours in pairs)
        return f"(SELECT {columns} FROM {rows})"


def subscore_columns(tables: Tables, level: str) -> dict[str, str]:
    """Return the sub-scores of `level`, which is ms1 or ms2: our name -> the table's."""
    stored = (name for name in tables.columns(f"FEATURE_{level.upper()}") if name.startswith("VAR_"))
    return {f"var_{level}_{name.lower().removeprefix('var_')}": name for name in stored}


class Queries:
    """Answers requests for the rows of `features`, or of all features. It reads no part of a table twice."""

    def __init__(self, tables: Tables, contents: Contents, features: Table | None) -> None:
        self._tables = tables
        self._contents = contents
        self._features = features
        self._read: Callable[[Part], Table] = cache(tables.read)

    def answer(self, request: Request) -> str:
        """Return SQL for `request`."""
        if parts := self._large_parts(request):
            tables = [named.select(self._read(named.part)) for named in parts]
            return _joined(request, tables, self._transitions(request))
        return {
            relations.PEPTIDOFORMS: self._peptidoforms,
            relations.PRECURSORS: self._precursors,
            relations.PROTEINS: self._proteins,
            relations.GENES: self._genes,
            relations.GLOBAL_SCORES: self._level_scores,
            relations.RUN_SCORES: self._level_scores,
        }[request.relation](request)

    def in_slices(self, request: Request, count: int, folder: Path) -> Slices | None:
        """Divide every table of `request` alike, so that a slice of one is joined only with that of another."""
        parts = self._large_parts(request)
        readers = []
        for part, _ in parts:
            if not (reader := self._tables.divide(part, count, folder)):
                return None
            readers.append(reader)
        library = self._transitions(request)

        def query(number: int, worker: Engine) -> str:
            tables = [
                named.select(f"({read(worker, number)})") for named, read in zip(parts, readers, strict=True)
            ]
            return _joined(request, tables, library)

        return Slices(
            [partial(query, number) for number in range(count)],
            lambda features: f"SELECT *, (feature_id % {count} + {count}) % {count} AS slice FROM {features}",
        )

    def _large_parts(self, request: Request) -> list[_Named]:
        """Return what `request` needs of the tables that grow with the features. The first part has all its rows."""
        tables = self._tables
        wanted = set(request.columns_read) - {"feature_id"}
        if request.relation is relations.TRANSITIONS:
            request = replace(request, columns=["transition_id", *request.columns_read], where=())
            scores = self._part(request, "SCORE_TRANSITION", {"transition_id": "TRANSITION_ID", "pep": "PEP"})
            return [self._part(request, "FEATURE_TRANSITION", _AREAS), *([scores] if "pep" in wanted else [])]
        if request.relation is not relations.FEATURES:
            return []
        # As in PyProphet's `export compound`, small molecules go by their MS1 score if they have one.
        scored = "SCORE_MS1" if self._contents.compounds and "ms1" in self._contents.scores else "SCORE_MS2"
        if wanted & set(SCORE_COLUMNS):
            tables.require(scored, "FEATURE_ID", "QVALUE")
        ms1 = {"ms1_area": "AREA_INTENSITY", "ms1_apex": "APEX_INTENSITY", **subscore_columns(tables, "ms1")}
        others = [
            ("FEATURE_MS2", {"intensity": "AREA_INTENSITY", **subscore_columns(tables, "ms2")}),
            ("FEATURE_MS1", ms1),
            ("SCORE_MS1", {"ms1_pep": "PEP"}),
            (scored, _SCORES),
        ]
        parts = [self._part(request, table, columns) for table, columns in others if wanted & set(columns)]
        if len(parts) == 1 and not wanted & set(_POSITION):
            return parts
        return [self._part(request, "FEATURE", _POSITION, key="ID"), *parts]

    def _part(
        self, request: Request, table: str, columns: Mapping[str, str], key: str = "FEATURE_ID"
    ) -> _Named:
        """Return the feature_id of `table`, and those of its `columns` that `request` needs."""
        wanted = {"feature_id": key} | {
            name: columns[name] for name in request.columns_read if name in columns
        }
        rows = self._among(key)
        for condition in request.where:
            if rows is None and condition.column in wanted:
                rows = replace(condition, column=wanted[condition.column])
        return _Named(Part(table, tuple(wanted.values()), rows), tuple(wanted))

    def _transitions(self, request: Request) -> str | None:
        """Return SQL for the library's transitions, if `request` is for fragments."""
        if request.relation is not relations.TRANSITIONS:
            return None
        return f"""
            SELECT ID AS transition_id, CHARGE AS charge, DECOY AS decoy, DETECTING AS detecting,
                QUANTIFYING AS quantifying, {annotation("ID")} AS annotation
            FROM {self._whole("TRANSITION")}"""

    def _peptidoforms(self, _: Request) -> str:
        self._tables.require("SCORE_IPF", "FEATURE_ID", "PEPTIDE_ID", "PEP")
        scores = self._read(Part("SCORE_IPF", rows=self._among("FEATURE_ID")))
        return f"""
            SELECT FEATURE_ID AS feature_id, UNMODIFIED_SEQUENCE AS sequence,
                MODIFIED_SEQUENCE AS modified_sequence, PRECURSOR_PEAKGROUP_PEP AS precursor_pep, PEP AS pep,
                QVALUE AS qvalue
            FROM {scores} JOIN {self._whole("PEPTIDE")} ON ID = PEPTIDE_ID"""

    def _precursors(self, _: Request) -> str:
        whole = self._whole
        return f"""
            SELECT p.ID AS precursor_id, p.CHARGE AS charge, p.PRECURSOR_MZ AS mz, p.LIBRARY_RT AS library_rt,
                coalesce(p.DECOY <> 0, false)::BIGINT AS decoy, peptide.UNMODIFIED_SEQUENCE AS sequence,
                peptide.MODIFIED_SEQUENCE AS modified_sequence, compound.COMPOUND_NAME AS compound_name,
                compound.SUM_FORMULA AS sum_formula, compound.ADDUCTS AS adducts
            FROM {whole("PRECURSOR")} p
            LEFT JOIN {whole("PRECURSOR_PEPTIDE_MAPPING")} pm ON pm.PRECURSOR_ID = p.ID
            LEFT JOIN {whole("PEPTIDE")} peptide ON peptide.ID = pm.PEPTIDE_ID
            LEFT JOIN {whole("PRECURSOR_COMPOUND_MAPPING")} cm ON cm.PRECURSOR_ID = p.ID
            LEFT JOIN {whole("COMPOUND")} compound ON compound.ID = cm.COMPOUND_ID"""

    def _proteins(self, _: Request) -> str:
        return f"""
            SELECT PRECURSOR_ID AS precursor_id, PROTEIN_ACCESSION AS name
            FROM {self._precursors_of("protein")} JOIN {self._whole("PROTEIN")} ON ID = PROTEIN_ID"""

    def _genes(self, _: Request) -> str:
        return f"""
            SELECT PRECURSOR_ID AS precursor_id, GENE_NAME AS name
            FROM {self._precursors_of("gene")} JOIN {self._whole("GENE")} ON ID = GENE_ID"""

    def _level_scores(self, request: Request) -> str:
        """A row for each score of a precursor's peptide, protein or gene, in the contexts that are wanted."""
        levels = []
        for level in LEVELS:
            contexts = [c for c in CONTEXTS if context_column(level, c) in request.columns]
            if not contexts:
                continue
            table = f"SCORE_{level.upper()}"
            key = f"{level.upper()}_ID"
            self._tables.require(table, key)
            columns = [f"if(CONTEXT = '{c}', QVALUE, NULL) AS {context_column(level, c)}" for c in contexts]
            if request.relation is relations.RUN_SCORES:
                columns.append(f"{self._run_id(level)} AS run_id")
            levels.append(f"""
                SELECT PRECURSOR_ID AS precursor_id, {", ".join(columns)}
                FROM {self._precursors_of(level)} JOIN {self._whole(table)} USING ({key})
                WHERE CONTEXT IN ({", ".join(map(literal, contexts))})""")
        return " UNION ALL BY NAME ".join(levels)

    def _precursors_of(self, level: str) -> str:
        """Return a join that pairs each PRECURSOR_ID with its PEPTIDE_ID, PROTEIN_IDs or GENE_IDs."""
        peptides = str(self._whole("PRECURSOR_PEPTIDE_MAPPING"))
        if level == "peptide":
            return peptides
        return f"{peptides} JOIN {self._whole(f'PEPTIDE_{level.upper()}_MAPPING')} USING (PEPTIDE_ID)"

    def _run_id(self, level: str) -> str:
        """Return SQL for the run of a level's score, whose id may have been rounded to a float."""
        if self._tables.kind(f"SCORE_{level.upper()}", "RUN_ID") is not REAL:
            return "RUN_ID"
        runs = self._contents.runs
        if len({float(run.id) for run in runs}) < len(runs):
            raise InputError(f"{self._tables.path}: the run ids of its {level} scores have lost digits")
        ids = ", ".join(f"({run.id}::BIGINT)" for run in runs)
        return f"(SELECT id FROM (VALUES {ids}) r(id) WHERE id::DOUBLE = RUN_ID)"

    def _whole(self, table: str) -> Table:
        return self._read(Part(table))

    def _among(self, key: str) -> Condition | None:
        return Among(key, self._features) if self._features else None


def _joined(request: Request, tables: Sequence[str], transitions: str | None) -> str:
    """Return SQL that joins the large `tables` of a relation, and for fragments the library's `transitions`."""
    rows, *others = tables
    for other in others:
        rows += f" LEFT JOIN {other} USING ({', '.join(request.relation.key)})"
    if transitions is None:
        return f"FROM {rows}"
    return f"""
        SELECT * REPLACE (coalesce(annotation, transition_id::VARCHAR) AS annotation)
        FROM {rows} LEFT JOIN ({transitions}) USING (transition_id)"""
