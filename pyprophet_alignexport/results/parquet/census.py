"""What PyProphet's Parquet files hold. They have no list of runs or scores, so every feature row is counted."""

import logging
from typing import Any

from ...core.engine import Engine, Table
from ...core.errors import InputError
from ...core.paths import StrPath
from ...core.runs import Run
from ..layout import Contents, sorted_runs
from ..relations import context_column
from .rows import Rows
from .schema import CONTEXT_COLUMNS, FEATURE_COLUMNS

logger = logging.getLogger(__name__)

_LEVEL_COLUMNS = {"ms1": "ms1_pep", "ms2": "qvalue", "ipf": "ipf_pep"}
_SCORES = [*_LEVEL_COLUMNS.values(), *(context_column(*pair) for pair in CONTEXT_COLUMNS)]


def count_by_run(rows: Rows) -> str:
    """Return SQL for each run's id, file name and number of features, and how many values each score has."""
    return f"""
        SELECT run_id, min(filename) AS filename, max(filename) AS last_filename,
            count(DISTINCT feature_id) AS features, {", ".join(f"count({name}) AS {name}" for name in _SCORES)}
        FROM ({rows.as_stored(["feature_id", "run_id", "filename", *_SCORES])}) GROUP BY ALL"""


def analytes_by_precursor(rows: Rows) -> str:
    """Return SQL for the analytes that each precursor id stands for, each with a run that says so."""
    # Beside IPF scores, the charge can be that of another precursor of the peptide.
    charge = "NULL" if rows.has_ipf_columns else "charge"
    return f"""
        SELECT precursor_id, modified_sequence, {charge}::BIGINT AS charge, min(run_id) AS run_id
        FROM ({rows.as_stored(["run_id", "precursor_id", "modified_sequence", "charge"])})
        WHERE precursor_id IS NOT NULL AND modified_sequence IS NOT NULL GROUP BY ALL"""


def check_one_library(engine: Engine, analytes: Table, names: dict[int, str], path: StrPath) -> None:
    """Refuse runs that mean different things by a precursor id. `names` says where each run is."""
    clash = engine.rows(f"""
        SELECT precursor_id, concat_ws('/', modified_sequence, charge), min(run_id) FROM {analytes} GROUP BY 1, 2
        QUALIFY count(*) OVER (PARTITION BY precursor_id) > 1 ORDER BY ALL LIMIT 2""")
    if clash:
        uses = " but ".join(f"{analyte} in {names[run_id]}" for _, analyte, run_id in clash)
        raise InputError(
            f"{path}: its runs were searched with different libraries: precursor {clash[0][0]} is {uses}"
        )


class Census:
    """The `counts` that `count_by_run` gave for the input at `path`."""

    def __init__(self, engine: Engine, counts: Table, rows: Rows, path: StrPath) -> None:
        self._engine, self._rows, self._path = engine, rows, path
        columns = ["run_id", "filename", "last_filename", "features", *_SCORES]
        self._runs: list[dict[str, Any]] = [
            dict(zip(columns, row, strict=True)) for row in engine.rows(f"FROM {counts} ORDER BY ALL")
        ]
        if any(run["run_id"] is None for run in self._runs):
            raise InputError(f"{path}: has features without a RUN_ID")

    def contents(self) -> Contents:
        """Sum the counts up, and warn of what is incomplete."""
        runs = self._sorted_runs()
        scores = {level for level, column in _LEVEL_COLUMNS.items() if self._is_scored(column)}
        if self._has_transition_scores():
            scores.add("transition")
        contexts = tuple(pair for pair in CONTEXT_COLUMNS if self._is_scored(context_column(*pair)))
        for (level, context), column in CONTEXT_COLUMNS.items():
            empty = column in self._rows.feature_files.columns and (level, context) not in contexts
            if empty and runs and context == "global":
                logger.warning(
                    "%s: %s is empty, so --max_global_%s_qvalue cannot apply.", self._path, column, level
                )
        if "ipf" in scores:
            logger.warning(
                "%s: Parquet keeps IPF scores only for the peptidoforms that are in the library; "
                "an OSW file can give more.",
                self._path,
            )
        measured = f"SELECT 1 FROM ({self._rows.as_stored(['intensity'])}) WHERE intensity <> 0 LIMIT 1"
        if runs and not self._engine.rows(measured):
            logger.warning(
                "%s: has no values in %s, so its features have no intensities.",
                self._path,
                FEATURE_COLUMNS["intensity"][0],
            )
        features = sum(run["features"] for run in self._runs)
        return Contents(runs, features, frozenset(scores), contexts, tuple(self._rows.subscores))

    def runs_without(self, score: str) -> list[str]:
        """Return the file names of the runs that have no value in the column `score`."""
        return [run["filename"] for run in self._runs if not run[score]]

    def _sorted_runs(self) -> tuple[Run, ...]:
        names = [(run["run_id"], run[name]) for run in self._runs for name in ("filename", "last_filename")]
        return sorted_runs(names, self._path)

    def _has_transition_scores(self) -> bool:
        scored = f"SELECT 1 FROM ({self._rows.of_transitions()}) WHERE pep IS NOT NULL LIMIT 1"
        return "SCORE_TRANSITION_PEP" in self._rows.transition_files.columns and bool(
            self._engine.rows(scored)
        )

    def _is_scored(self, score: str) -> bool:
        lacking = self.runs_without(score)
        scored = len(lacking) < len(self._runs)
        if scored and lacking and not score.endswith("_global"):
            logger.warning(
                "%s: %s run(s) have no %s, though others do; the first is %s.",
                self._path,
                len(lacking),
                FEATURE_COLUMNS[score][0],
                lacking[0],
            )
        return scored
