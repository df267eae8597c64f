"""What PyProphet's Parquet files hold. They list neither runs, scores nor library, so all feature rows are read."""

import logging
from itertools import compress

from ...core.engine import Engine, Table
from ...core.errors import InputError
from ...core.paths import StrPath
from ...core.sql import literal
from ..layout import Contents, Score, sorted_runs
from ..relations import GLOBAL_SCORES, context_column
from .rows import CONTEXT_COLUMNS, FEATURE_COLUMNS, WideRows

logger = logging.getLogger(__name__)

# A column that has a value wherever the score is there.
_SCORE_COLUMNS: dict[Score, str] = {
    "ms1": "ms1_pep",
    "ms2": "qvalue",
    "ipf": "ipf_pep",
    **{pair: context_column(*pair) for pair in CONTEXT_COLUMNS},
}
_GLOBAL_QVALUES = GLOBAL_SCORES.columns[1:]
_LIBRARY_SUBJECTS = {
    "modified_sequence": "the sequence",
    "charge": "the charge",
    "protein": "the proteins",
    "gene": "the genes",
}


def count_by_run(rows: WideRows) -> str:
    """Return SQL for each run's id, file name and number of features, and how many values each score has."""
    scores = list(_SCORE_COLUMNS.values())
    return f"""
        SELECT run_id, min(filename) AS filename, max(filename) AS last_filename,
            count(DISTINCT feature_id) AS features, {", ".join(f"count({name}) AS {name}" for name in scores)}
        FROM ({rows.as_stored(["feature_id", "run_id", "filename", *scores])}) GROUP BY ALL"""


def sum_up(engine: Engine, counts: Table, rows: WideRows, path: StrPath) -> Contents:
    """Return the contents of the input `path` from the `counts` of `count_by_run`, and warn of what it lacks."""
    everywhere: set[Score] = {"transition"} if _has_transition_scores(engine, rows) else set()
    names: list[tuple[int, str | None]] = []
    scores: dict[int, set[Score]] = {}
    features = 0
    for run_id, filename, last_filename, count, *values in engine.rows(f"FROM {counts} ORDER BY ALL"):
        if run_id is None:
            raise InputError(f"{path}: has features without a RUN_ID")
        names += [(run_id, filename), (run_id, last_filename)]
        scores[run_id] = scores.get(run_id, everywhere) | set(compress(_SCORE_COLUMNS, values))
        features += count
    runs = sorted_runs(names, path)
    contents = Contents(runs, features, {run: scores[run.id] for run in runs}, tuple(rows.subscores))
    if runs:
        _warn_of_what_is_missing(engine, contents, rows, path)
    return contents


def precursor_variants(rows: WideRows) -> str:
    """Return SQL for each precursor with each of its analytes, proteins and genes, which are given as hashes.

    Each has the lowest and highest of its global q-values, and `runs`: a checksum of the runs of its rows.
    """
    ranges = ", ".join(f"min({name}) AS {name}, max({name}) AS highest_{name}" for name in _GLOBAL_QVALUES)
    return f"""
        SELECT precursor_id, hash(modified_sequence, charge) AS analyte, hash(protein) AS protein, hash(gene) AS gene,
            sum(hash(run_id)) AS runs, {ranges}
        FROM ({rows.of_features(["run_id", "precursor_id", *_LIBRARY_SUBJECTS, *_GLOBAL_QVALUES])})
        GROUP BY ALL"""


def library_entries(engine: Engine, variants: Table, rows: WideRows, names: Table, features: int) -> Table:
    """Return `Layout.library_entries`, from the `precursor_variants`. `names` has each run_id with its part.

    A precursor whose variants are all in the same runs means the same in each, so only the others are read.
    With IPF's scores, a row's sequence and charge may be a peptidoform's, and so all are read.
    """
    uneven = engine.store(
        "uneven",
        f"""SELECT precursor_id FROM (
                SELECT precursor_id, sum(runs) AS runs FROM {variants} GROUP BY precursor_id, analyte, protein, gene)
            GROUP BY ALL HAVING min(runs) < max(runs) OR {literal(rows.has_ipf_columns)}""",
    )

    def entries(column: str, batch: str) -> str:
        read = rows.as_stored if column == "modified_sequence" else rows.of_features
        return f"""
            SELECT '{_LIBRARY_SUBJECTS[column]} of precursor ' || precursor_id AS subject, meaning, min(part) AS part
            FROM (
                SELECT run_id, precursor_id, string_agg(name, ';' ORDER BY name) AS meaning FROM (
                    SELECT DISTINCT run_id, precursor_id, {column}::VARCHAR AS name
                    FROM ({read(["run_id", "precursor_id", column])}) SEMI JOIN {uneven} USING (precursor_id)
                    WHERE {batch})
                GROUP BY ALL)
            JOIN {names} USING (run_id) GROUP BY ALL"""

    columns = [name for name in _LIBRARY_SUBJECTS if not (name == "charge" and rows.has_ipf_columns)]
    batches = engine.batches("precursor_id", features) if engine.count(uneven) else []
    queries = [entries(column, batch) for column in columns for batch in batches]
    return engine.store_parts("library_entries", queries or [entries("protein", "false")])


def _has_transition_scores(engine: Engine, rows: WideRows) -> bool:
    scored = f"({rows.of_transitions()}) WHERE pep IS NOT NULL"
    return "SCORE_TRANSITION_PEP" in rows.transition_files.columns and engine.has_rows(scored)


def _warn_of_what_is_missing(engine: Engine, contents: Contents, rows: WideRows, path: StrPath) -> None:
    for (level, context), column in CONTEXT_COLUMNS.items():
        is_empty = column in rows.feature_files.columns and (level, context) not in contents.contexts
        if is_empty and context == "global":
            logger.warning("%s: %s is empty, so --max_global_%s_qvalue cannot apply.", path, column, level)
    if "ipf" in contents.scores:
        logger.warning(
            "%s: Parquet keeps IPF scores only for the peptidoforms that are in the library; "
            "an OSW file can give more.",
            path,
        )
    if not engine.has_rows(f"({rows.as_stored(['intensity'])}) WHERE intensity <> 0"):
        column = FEATURE_COLUMNS["intensity"][0]
        logger.warning("%s: has no values in %s, so its features have no intensities.", path, column)
