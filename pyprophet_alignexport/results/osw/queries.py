"""How each relation comes out of an OSW file's tables."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache

from ...core.engine import Table
from ...core.errors import InputError
from ...core.sql import identifier, literal
from .. import relations
from ..columns import REAL
from ..layout import Contents
from ..relations import CONTEXTS, LEVELS, SCORE_COLUMNS, Request, annotation, context_column
from .conditions import Among, Condition
from .tables import Tables

logger = logging.getLogger(__name__)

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


def subscore_columns(tables: Tables, level: str) -> dict[str, str]:
    """Return the sub-scores of `level`, which is ms1 or ms2: our name -> the table's."""
    stored = (name for name in tables.columns(f"FEATURE_{level.upper()}") if name.startswith("VAR_"))
    return {f"var_{level}_{name.lower().removeprefix('var_')}": name for name in stored}


class Queries:
    """Answers requests for the rows of `features`, or of all features. It reads a whole table only once."""

    def __init__(self, tables: Tables, contents: Contents, features: Table | None) -> None:
        self._tables, self._contents, self._features = tables, contents, features
        self._whole: Callable[[str], Table] = cache(tables.read)
        self._precursors_read: str | None = None  # SQL for their ids, once some features were read.

    def answer(self, request: Request) -> str:
        return {
            relations.FEATURES: self._peak_groups,
            relations.TRANSITIONS: self._transitions,
            relations.PEPTIDOFORMS: self._peptidoforms,
            relations.PRECURSORS: self._precursors,
            relations.PROTEINS: self._proteins,
            relations.GENES: self._genes,
            relations.GLOBAL_SCORES: self._context_scores,
            relations.RUN_SCORES: self._context_scores,
        }[request.relation](request)

    def _peak_groups(self, request: Request) -> str:
        """Only the tables that have a wanted column are read."""
        tables, wanted = self._tables, set(request.columns_read) - {"feature_id"}
        # As in PyProphet's `export compound`, small molecules go by their MS1 score if they have one.
        scores = "SCORE_MS1" if self._contents.compounds and "ms1" in self._contents.scores else "SCORE_MS2"
        if wanted & set(SCORE_COLUMNS):
            tables.require(scores, "FEATURE_ID", "QVALUE")
        if wanted and wanted <= set(SCORE_COLUMNS):
            return self._columns(request, scores, _SCORES)
        ms1 = {"ms1_area": "AREA_INTENSITY", "ms1_apex": "APEX_INTENSITY", **subscore_columns(tables, "ms1")}
        sources = [
            ("FEATURE_MS2", {"intensity": "AREA_INTENSITY", **subscore_columns(tables, "ms2")}),
            ("FEATURE_MS1", ms1),
            ("SCORE_MS1", {"ms1_pep": "PEP"}),
            (scores, _SCORES),
        ]
        sql = f"FROM ({self._columns(request, 'FEATURE', _POSITION, key='ID')})"
        if self._features and "precursor_id" in wanted:
            self._precursors_read = f"SELECT precursor_id {sql}"
        for table, columns in sources:
            if wanted & set(columns):
                sql += f" LEFT JOIN ({self._columns(request, table, columns)}) USING (feature_id)"
        return sql

    def _transitions(self, request: Request) -> str:
        measured = {"transition_id": "TRANSITION_ID", "area": "AREA_INTENSITY", "apex": "APEX_INTENSITY"}
        request = replace(request, columns=["transition_id", *request.columns_read], where=())
        rows = f"({self._columns(request, 'FEATURE_TRANSITION', measured)})"
        if "pep" in request.columns:
            scores = self._columns(
                request, "SCORE_TRANSITION", {"transition_id": "TRANSITION_ID", "pep": "PEP"}
            )
            rows += f" LEFT JOIN ({scores}) USING (feature_id, transition_id)"
        return f"""
            SELECT * REPLACE (coalesce(annotation, transition_id::VARCHAR) AS annotation)
            FROM {rows} LEFT JOIN (
                SELECT ID AS transition_id, CHARGE AS charge, DECOY AS decoy, DETECTING AS detecting,
                    QUANTIFYING AS quantifying, {annotation("ID")} AS annotation
                FROM {self._whole("TRANSITION")}) USING (transition_id)"""

    def _peptidoforms(self, _: Request) -> str:
        self._tables.require("SCORE_IPF", "FEATURE_ID", "PEPTIDE_ID", "PEP")
        scores = self._tables.read("SCORE_IPF", rows=self._among("FEATURE_ID"))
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

    def _context_scores(self, request: Request) -> str:
        levels = []
        for level in LEVELS:
            contexts = [c for c in CONTEXTS if context_column(level, c) in request.columns]
            if not contexts:
                continue
            table, key = f"SCORE_{level.upper()}", f"{level.upper()}_ID"
            self._tables.require(table, key)
            if contexts == ["global"]:
                self._warn_if_global_scores_differ(table, key)
            qvalues = ", ".join(
                f"if(CONTEXT = '{c}', QVALUE, NULL) AS {context_column(level, c)}" for c in contexts
            )
            levels.append(f"""
                SELECT {self._run_id(level)} AS run_id, PRECURSOR_ID AS precursor_id, {qvalues}
                FROM {self._precursors_of(level)} JOIN {self._whole(table)} USING ({key})
                WHERE CONTEXT IN ({", ".join(map(literal, contexts))})""")
        return " UNION ALL BY NAME ".join(levels)

    def _warn_if_global_scores_differ(self, table: str, key: str) -> None:
        tables = self._tables
        if len(tables.files_with(table)) < 2 or table in tables.compared:
            return
        tables.compared.add(table)
        if tables.engine.rows(f"""
                SELECT 1 FROM {self._whole(table)} WHERE CONTEXT = 'global'
                GROUP BY {key} HAVING min(QVALUE) < max(QVALUE) LIMIT 1"""):
            logger.warning(
                "%s: the files have different global q-values in %s. The lowest are used, which lets through "
                "more errors than the threshold says. Infer them once for all runs, and use `pyprophet backpropagate`.",
                tables.path,
                table,
            )

    def _precursors_of(self, level: str) -> str:
        """Return a join that pairs each PRECURSOR_ID with its PEPTIDE_ID, PROTEIN_IDs or GENE_IDs."""
        peptides = str(self._whole("PRECURSOR_PEPTIDE_MAPPING"))
        if self._precursors_read:
            peptides = f"(FROM {peptides} WHERE PRECURSOR_ID IN ({self._precursors_read}))"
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

    def _columns(
        self, request: Request, table: str, columns: Mapping[str, str], key: str = "FEATURE_ID"
    ) -> str:
        """Return SQL for the feature_id, and those of a table's `columns` that `request` needs."""
        wanted = {"feature_id": key} | {
            name: columns[name] for name in request.columns_read if name in columns
        }
        rows = self._among(key)
        for condition in request.where:
            if rows is None and condition.column in wanted:
                rows = replace(condition, column=wanted[condition.column])
        selected = ", ".join(f"{identifier(stored)} AS {identifier(name)}" for name, stored in wanted.items())
        return f"SELECT {selected} FROM {self._tables.read(table, wanted.values(), rows)}"

    def _among(self, key: str) -> Condition | None:
        return Among(key, self._features) if self._features else None
