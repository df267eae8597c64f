"""OSW: OpenSWATH's SQLite file.

Only RUN, FEATURE, PRECURSOR and an analyte mapping are certain. Other tables may be absent or empty, and
so may columns. Declared types are hints.
"""

import copy
import logging
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

from ...core.engine import Engine, reading
from ...core.errors import InputError
from ...core.runs import Run
from ...core.sql import identifier, literal
from ..columns import REAL
from ..layout import CONTEXTS, FOCUS_ROWS, LEVELS, Alignment, Contents, Layout, among, annotation, sorted_runs
from ..parquet.links import is_target, unscored
from .schema import REQUIRED, SCHEMA
from .sqlite_file import SQLiteFile
from .sqlite_subset import Among, Equal, FeatureSet, Under
from .sqlite_views import SQLiteViews

logger = logging.getLogger(__name__)

_LINKS, _LINK_SCORES = "FEATURE_MS2_ALIGNMENT", "SCORE_ALIGNMENT"


class OSWLayout(Layout):
    name = "OSW"

    def __init__(self, path: Path, engine: Engine) -> None:
        super().__init__(path, engine)
        self._file = SQLiteFile(path, engine.scratch)
        self._only: FeatureSet | None = None
        self._brief = False
        try:
            self._check_tables()
        except InputError:
            self._file.con.close()
            raise
        self._schema = {table: dict(columns) for table, columns in SCHEMA.items()}
        for table in ("FEATURE_MS1", "FEATURE_MS2"):
            self._schema[table] |= dict.fromkeys(self._subscore_columns(table), REAL)
        for level in LEVELS:
            if self._has_rounded_run_ids(level):
                self._schema[f"SCORE_{level.upper()}"]["RUN_ID"] = REAL
        self._views = SQLiteViews(self._file, engine, self._schema)

    @classmethod
    def files(cls, path: Path) -> list[Path]:
        return [path]

    @cached_property
    def contents(self) -> Contents:
        file = self._file
        levels = ("ms1", "ms2", "transition", "ipf")
        scores = frozenset(level for level in levels if file.has_rows(f"SCORE_{level.upper()}"))
        contexts = tuple(
            (level, context)
            for level in LEVELS
            for context in CONTEXTS
            if self._has_context(f"SCORE_{level.upper()}", context)
        )
        compounds = not file.has_rows("PRECURSOR_PEPTIDE_MAPPING") and file.has_rows(
            "PRECURSOR_COMPOUND_MAPPING"
        )
        features = file.rows("SELECT count(*) FROM FEATURE")[0][0]
        return Contents(self._read_runs(), features, scores, contexts, compounds)

    def find_alignment(self) -> Alignment | None:
        file = self._file
        if _LINKS not in file.tables:
            problem = f"it has {_LINK_SCORES}, but no {_LINKS} with the links that were scored"
            return Alignment(self.path, problem=problem) if _LINK_SCORES in file.tables else None
        if _LINK_SCORES not in file.tables:
            return unscored(self.path, self.path)
        self._require(_LINKS, "ALIGNED_FEATURE_ID", "LABEL")
        self._require(_LINK_SCORES, "FEATURE_ID", "PEP")
        if file.has_rows(_LINKS) and not file.has_rows(_LINK_SCORES, "PEP IS NOT NULL"):
            return unscored(self.path, self.path)

        return Alignment(
            self.path,
            self._links(f"osw.{_LINKS}", f"osw.{_LINK_SCORES}"),
            has_reference=file.has(_LINKS, "REFERENCE_FEATURE_ID"),
            has_qvalue=file.has(_LINK_SCORES, "QVALUE"),
        )

    def links_under(self, alignment: Alignment, pep: float) -> str:
        if alignment.source != self.path:
            return alignment.links
        scores = ["FEATURE_ID", "ALIGNMENT_ID", "DECOY", "QVALUE"]
        return self._links(
            self._views.subset(_LINKS, Equal("LABEL", 1)),
            self._views.subset(_LINK_SCORES, Under("PEP", pep), scores),
        )

    def focus(self, only: str, *, brief: bool = False) -> Layout:
        focused = copy.copy(self)
        focused._only, focused._brief = FeatureSet(only), brief
        columns = ["RUN_ID", "PRECURSOR_ID", "EXP_RT"] if brief else []
        rows = f"FROM {focused._focused('FEATURE', 'ID', columns)} WHERE {among('ID', only)}"
        self.prefetch(rows, focused.features(), focused.scores())
        self.load(FOCUS_ROWS, rows)
        return focused

    def scores(self) -> str:
        return f"""
            SELECT FEATURE_ID AS feature_id, SCORE AS d_score, RANK AS rank, QVALUE AS qvalue, PEP AS pep
            FROM {self._focused(self._score_table)}"""

    def scores_under(self, qvalue: float) -> str:
        rows = self._views.subset(self._score_table, Under("QVALUE", qvalue), ["FEATURE_ID"])
        return f"SELECT FEATURE_ID AS feature_id, QVALUE AS qvalue FROM {rows}"

    def features(self) -> str:
        ms2 = self._focused("FEATURE_MS2", columns=["AREA_INTENSITY"])
        if self._brief:
            return f"""
                SELECT ID AS feature_id, RUN_ID AS run_id, PRECURSOR_ID AS precursor_id, EXP_RT AS rt,
                    AREA_INTENSITY AS intensity
                FROM {self._feature_rows} LEFT JOIN {ms2} ON FEATURE_ID = ID"""
        ms1 = self._focused("FEATURE_MS1", columns=["AREA_INTENSITY", "APEX_INTENSITY"])
        return f"""
            SELECT f.ID AS feature_id, f.RUN_ID AS run_id, f.PRECURSOR_ID AS precursor_id, f.EXP_RT AS rt,
                f.DELTA_RT AS delta_rt, f.NORM_RT AS norm_rt, f.LEFT_WIDTH AS left_width,
                f.RIGHT_WIDTH AS right_width, f.EXP_IM AS im, f.EXP_IM_LEFTWIDTH AS im_left,
                f.EXP_IM_RIGHTWIDTH AS im_right, ms2.AREA_INTENSITY AS intensity,
                ms1.AREA_INTENSITY AS ms1_area, ms1.APEX_INTENSITY AS ms1_apex, s.PEP AS ms1_pep
            FROM {self._feature_rows} f
            LEFT JOIN {ms2} ms2 ON ms2.FEATURE_ID = f.ID
            LEFT JOIN {ms1} ms1 ON ms1.FEATURE_ID = f.ID
            LEFT JOIN {self._focused("SCORE_MS1", columns=["PEP"])} s ON s.FEATURE_ID = f.ID"""

    def owners(self) -> str:
        return f"SELECT ID AS feature_id, RUN_ID AS run_id, PRECURSOR_ID AS precursor_id FROM {self._feature_rows}"

    def feature_runs(self) -> str:
        return "SELECT ID AS feature_id, RUN_ID AS run_id FROM osw.FEATURE"

    def subscores(self) -> tuple[str, list[str]]:
        names = {
            f"var_{level}_{column.lower().removeprefix('var_')}": f"{level}.{identifier(column)}"
            for level in ("ms1", "ms2")
            for column in self._subscore_columns(f"FEATURE_{level.upper()}")
        }
        columns = "".join(f", {source} AS {identifier(name)}" for name, source in names.items())
        relation = f"""
            SELECT f.ID AS feature_id{columns} FROM osw.FEATURE f
            LEFT JOIN osw.FEATURE_MS1 ms1 ON ms1.FEATURE_ID = f.ID
            LEFT JOIN osw.FEATURE_MS2 ms2 ON ms2.FEATURE_ID = f.ID"""
        return relation, list(names)

    def precursors(self) -> str:
        return """
            SELECT p.ID AS precursor_id, p.CHARGE AS charge, p.PRECURSOR_MZ AS mz, p.LIBRARY_RT AS library_rt,
                coalesce(p.DECOY <> 0, false)::BIGINT AS decoy, peptide.UNMODIFIED_SEQUENCE AS sequence,
                peptide.MODIFIED_SEQUENCE AS modified_sequence, compound.COMPOUND_NAME AS compound_name,
                compound.SUM_FORMULA AS sum_formula, compound.ADDUCTS AS adducts
            FROM osw.PRECURSOR p
            LEFT JOIN osw.PRECURSOR_PEPTIDE_MAPPING pm ON pm.PRECURSOR_ID = p.ID
            LEFT JOIN osw.PEPTIDE peptide ON peptide.ID = pm.PEPTIDE_ID
            LEFT JOIN osw.PRECURSOR_COMPOUND_MAPPING cm ON cm.PRECURSOR_ID = p.ID
            LEFT JOIN osw.COMPOUND compound ON compound.ID = cm.COMPOUND_ID"""

    def proteins(self) -> str:
        return """
            SELECT PRECURSOR_ID AS precursor_id, PROTEIN_ACCESSION AS name
            FROM osw.PRECURSOR_PEPTIDE_MAPPING JOIN osw.PEPTIDE_PROTEIN_MAPPING USING (PEPTIDE_ID)
            JOIN osw.PROTEIN ON ID = PROTEIN_ID"""

    def genes(self) -> str:
        return """
            SELECT PRECURSOR_ID AS precursor_id, GENE_NAME AS name
            FROM osw.PRECURSOR_PEPTIDE_MAPPING JOIN osw.PEPTIDE_GENE_MAPPING USING (PEPTIDE_ID)
            JOIN osw.GENE ON ID = GENE_ID"""

    def context_scores(self, level: str) -> str:
        self._require(f"SCORE_{level.upper()}", f"{level.upper()}_ID")
        scores = {
            "peptide": "osw.SCORE_PEPTIDE",
            "protein": "osw.SCORE_PROTEIN JOIN osw.PEPTIDE_PROTEIN_MAPPING USING (PROTEIN_ID)",
        }[level]
        run_id = "RUN_ID"
        if self._has_rounded_run_ids(level):
            ids = ", ".join(f"({run.id}::BIGINT)" for run in self.contents.runs)
            if len({float(run.id) for run in self.contents.runs}) < len(self.contents.runs):
                raise InputError(f"{self.path}: the run ids of its {level} scores have lost digits")
            run_id = f"(SELECT id FROM (VALUES {ids}) r(id) WHERE id::DOUBLE = RUN_ID)"
        return f"""
            SELECT CONTEXT AS context, {run_id} AS run_id, PRECURSOR_ID AS precursor_id, QVALUE AS qvalue
            FROM {scores} JOIN osw.PRECURSOR_PEPTIDE_MAPPING USING (PEPTIDE_ID)"""

    def peptidoforms(self) -> str:
        self._require("SCORE_IPF", "FEATURE_ID", "PEPTIDE_ID", "PEP")
        return f"""
            SELECT FEATURE_ID AS feature_id, UNMODIFIED_SEQUENCE AS sequence,
                MODIFIED_SEQUENCE AS modified_sequence, PRECURSOR_PEAKGROUP_PEP AS precursor_pep, PEP AS pep,
                QVALUE AS qvalue
            FROM {self._focused("SCORE_IPF")} JOIN osw.PEPTIDE ON ID = PEPTIDE_ID
            WHERE {among("FEATURE_ID", self._only.table if self._only else None)}"""

    def transitions(self, only: str | None = None) -> str:
        features = self._only or (FeatureSet(only) if only else None)
        return f"""
            SELECT FEATURE_ID AS feature_id, TRANSITION_ID AS transition_id, AREA_INTENSITY AS area,
                APEX_INTENSITY AS apex, TYPE AS type, ORDINAL AS ordinal, CHARGE AS charge, DECOY AS decoy,
                DETECTING AS detecting,
                coalesce(label, TRANSITION_ID::VARCHAR) AS annotation, PEP AS pep
            FROM (FROM {self._rows_of(features, "FEATURE_TRANSITION")} WHERE {among("FEATURE_ID", only)})
            LEFT JOIN {self._rows_of(features, "SCORE_TRANSITION")} USING (FEATURE_ID, TRANSITION_ID)
            LEFT JOIN (SELECT *, {annotation("ID")} AS label FROM osw.TRANSITION) ON ID = TRANSITION_ID"""

    def prefetch(self, *relations: str) -> None:
        self._views.prefetch(" ".join(relations))

    def load(self, name: str, sql: str) -> None:
        with reading(self.path):
            self._views.table(name, sql)

    def check_unchanged(self) -> None:
        self._file.check_unchanged()

    def close(self) -> None:
        self._views.close()
        self._file.con.close()

    @property
    def _feature_rows(self) -> str:
        return FOCUS_ROWS if self._only else "osw.FEATURE"

    @property
    def _score_table(self) -> str:
        # As in PyProphet's `export compound`, small molecules go by their MS1 score if they have one.
        table = "SCORE_MS1" if self.contents.compounds and "ms1" in self.contents.scores else "SCORE_MS2"
        self._require(table, "FEATURE_ID", "QVALUE")
        return table

    def _links(self, links: str, scores: str) -> str:
        return f"""
            SELECT a.ALIGNED_FEATURE_ID AS feature_id, a.REFERENCE_FEATURE_ID AS reference_id,
                a.REFERENCE_RT AS reference_rt, a.ALIGNMENT_ID AS alignment_id, a.LABEL = 1 AS target,
                s.SCORE AS score, s.PEP AS pep, s.QVALUE AS qvalue
            FROM {links} a JOIN {scores} s ON {self._link_has_score}"""

    @cached_property
    def _link_has_score(self) -> str:
        """The condition that the row ``s`` scores the link ``a``."""
        file = self._file
        match = ["a.ALIGNED_FEATURE_ID = s.FEATURE_ID"]
        if file.has(_LINKS, "ALIGNMENT_ID") and file.has(_LINK_SCORES, "ALIGNMENT_ID"):
            match.append("a.ALIGNMENT_ID IS NOT DISTINCT FROM s.ALIGNMENT_ID")
        if file.has(_LINK_SCORES, "DECOY"):
            flag = "CAST(DECOY AS INTEGER)"
            signed = file.has_rows(_LINK_SCORES, f"{flag} = -1")
            usual = not signed and file.has_rows(_LINK_SCORES, f"{flag} = 0")
            match.append(f"(a.LABEL = 1) = ({is_target('s.DECOY', usual, self.path)})")
        else:
            self._warn_of_shared_scores()
        return " AND ".join(match)

    def _focused(self, table: str, key: str = "FEATURE_ID", columns: Sequence[str] = ()) -> str:
        return self._rows_of(self._only, table, key, columns)

    def _rows_of(
        self, only: FeatureSet | None, table: str, key: str = "FEATURE_ID", columns: Sequence[str] = ()
    ) -> str:
        if only is None:
            return f"osw.{table}"
        return self._views.subset(table, Among(key, only), columns)

    def _check_tables(self) -> None:
        tables = self._file.tables
        if "FEATURE" not in tables and "CHROMATOGRAM" in tables:
            raise InputError(f"{self.path}: is an sqMass file of chromatograms, not OpenSWATH's results")
        if "FEATURE" not in tables and "RUN" not in tables and "PRECURSOR" in tables:
            raise InputError(
                f"{self.path}: is a PQP library, with no runs or features; give OpenSWATH's results"
            )
        for table, columns in REQUIRED.items():
            self._require(table, *columns)
        if not {"PRECURSOR_PEPTIDE_MAPPING", "PRECURSOR_COMPOUND_MAPPING"} & set(tables):
            self._require("PRECURSOR_PEPTIDE_MAPPING")

    def _require(self, table: str, *columns: str) -> None:
        if table not in self._file.tables:
            raise InputError(f"{self.path}: has no {table} table")
        for column in columns:
            if not self._file.has(table, column):
                raise InputError(f"{self.path}: its {table} table has no {column} column")

    def _read_runs(self) -> tuple[Run, ...]:
        filename = "CAST(FILENAME AS TEXT)" if self._file.has("RUN", "FILENAME") else "NULL"
        rows = self._file.rows(f"SELECT ID, {filename} FROM RUN")
        return sorted_runs([(self._run_id(stored), name) for stored, name in rows], self.path)

    def _run_id(self, stored: object) -> int:
        if isinstance(stored, int) or (isinstance(stored, float) and abs(stored) <= 2**53):
            return int(stored)
        text = stored.decode("latin-1") if isinstance(stored, bytes) else str(stored)
        digits = text.strip("\0 ")
        if digits.removeprefix("-").isdecimal() and -(2**63) <= int(digits) < 2**63:
            return int(digits)
        if isinstance(stored, bytes) and len(stored) == 8:  # How Python's sqlite3 stores a NumPy integer.
            return int.from_bytes(stored, "little", signed=True)
        raise InputError(f"{self.path}: the run id {stored!r} is not a 64-bit integer")

    def _has_context(self, table: str, context: str) -> bool:
        if not self._file.has_rows(table):
            return False
        self._require(table, "CONTEXT", "QVALUE")
        scored = f"CAST(CONTEXT AS TEXT) = {literal(context)} AND QVALUE IS NOT NULL"
        # Each context is a block of rows, so a look at a few places mostly saves the scan.
        return self._file.samples_rows(table, scored) or self._file.has_rows(table, scored)

    def _has_rounded_run_ids(self, level: str) -> bool:
        """pandas writes RUN_ID as REAL when the global context's NULLs are among its values."""
        declared = self._file.tables.get(f"SCORE_{level.upper()}", {}).get("RUN_ID")
        return declared in ("REAL", "FLOAT", "DOUBLE")

    def _subscore_columns(self, table: str) -> list[str]:
        return [column for column in self._file.tables.get(table, ()) if column.startswith("VAR_")]

    def _warn_of_shared_scores(self) -> None:
        differing = f"SELECT 1 FROM {_LINK_SCORES} GROUP BY FEATURE_ID HAVING min(PEP) < max(PEP) LIMIT 1"
        if self._file.has_rows(_LINKS, "LABEL <> 1") and self._file.rows(differing):
            logger.warning(
                "%s: %s has no DECOY column to tell a target link's score from a decoy's, so a feature "
                "with several scores takes the best.",
                self.path,
                _LINK_SCORES,
            )
