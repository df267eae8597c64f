"""Alignment Parquet files: ARYCAL's, PyProphet's and our own, which adds a format version."""

import json
import logging
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ...core.engine import Engine
from ...core.errors import InputError
from ...core.failures import reading
from ...core.sql import file_pattern, literal
from ..alignment import ALIGN_INSTEAD, Alignment, Maker, UnusableAlignment, is_target
from ..columns import ID, INTEGER, REAL
from ..source import StoredRows
from .files import ParquetFiles

logger = logging.getLogger(__name__)

# The key, in the file's metadata, of a JSON object with "format_version" and "settings".
METADATA_KEY = "pyprophet_alignexport"
FORMAT_VERSION = 1


def parquet_alignment(paths: Sequence[Path], engine: Engine) -> Alignment | UnusableAlignment:
    """Describe the alignment in the files `paths`."""
    path = paths[0]
    for file in paths:
        if not file.is_file():
            raise InputError(f"{file}: there is no such alignment file")
    files = ParquetFiles(paths, engine)
    files.require("FEATURE_ID", "DECOY")
    settings = [_stored_settings(file, engine) for file in paths]

    def score(scorer: str, converter: str) -> str:
        """The scorer's column, unless only the converter's is there."""
        name = f"SCORE_ALIGNMENT_{scorer}"
        return name if name in files.columns else converter

    columns = {
        "feature_id": ("FEATURE_ID", ID),
        "reference_id": ("REFERENCE_FEATURE_ID", ID),
        "reference_rt": ("REFERENCE_RT", REAL),
        "alignment_id": ("ALIGNMENT_ID", ID),
        "flag": ("DECOY", INTEGER),
        "score": (score("SCORE", "SCORE"), REAL),
        "pep": (score("PEP", "PEP"), REAL),
        "qvalue": (score("Q_VALUE", "QVALUE"), REAL),
    }
    rows = files.scan(columns)
    with reading(path):
        links, peps, qvalues, signed, zeros = engine.rows(f"""
            SELECT count(*), count(pep), count(qvalue), bool_or(flag = -1), bool_or(flag = 0)
            FROM ({rows})""")[0]
        maker = "alignexport" if settings[0] else _other_maker(files, engine)
    if (links and not peps) or score("PEP", "PEP") not in files.columns:
        problem = f"its links have no scores, and PyProphet cannot score links in Parquet; {ALIGN_INSTEAD}"
        return UnusableAlignment(path, problem)
    usual = bool(zeros and not signed) or files.type_of("DECOY") == "BOOLEAN"
    rows = f"SELECT *, {is_target('flag', usual, path)} AS target FROM ({rows})"
    if "SCORE_ALIGNMENT_PEP" not in files.columns:
        _warn_of_shared_scores(path, engine, rows)
    return Alignment(
        StoredRows(path, engine, rows),
        has_reference="REFERENCE_FEATURE_ID" in files.columns,
        has_qvalue=bool(qvalues) or not links,
        base_qvalue=settings[0].get("max_rs_peakgroup_qvalue"),
        maker=maker,
        doubtful_runs=_doubtful_runs(settings),
        scores_by_file={file: partial(files.within([file]).scan, columns) for file in paths},
    )


def _warn_of_shared_scores(path: Path, engine: Engine, rows: str) -> None:
    """Some converters give each link the best score of its feature, and that may be a decoy link's."""
    with reading(path):
        features, sharing = engine.rows(f"""
            SELECT count(*), count(*) FILTER (lowest = highest) FROM (
                SELECT min(pep) AS lowest, max(pep) AS highest
                FROM ({rows}) WHERE feature_id <> -1 AND pep < 1
                GROUP BY feature_id HAVING bool_or(target) AND bool_or(NOT target))""")[0]
    if 2 * sharing > features:
        logger.warning(
            "%s: the target and decoy links of a feature share one score, so a feature may be recovered on a "
            "decoy's. Export the OSW file that this was converted from, or use --align.",
            path,
        )


def _doubtful_runs(settings: Sequence[dict[str, Any]]) -> frozenset[int] | None:
    listed = [stored["doubtful_run_ids"] for stored in settings if "doubtful_run_ids" in stored]
    return frozenset(int(run_id) for run_ids in listed for run_id in run_ids) if listed else None


def _other_maker(files: ParquetFiles, engine: Engine) -> Maker:
    """Links that `align` put into an OSW file come out of PyProphet's converter with ARYCAL's columns, empty."""
    shapes = files.scan({"shape": ("VAR_XCORR_SHAPE_TO_REFERENCE", REAL)})
    return "arycal" if engine.has_rows(f"({shapes}) WHERE shape IS NOT NULL") else "unknown"


def _stored_settings(path: Path, engine: Engine) -> dict[str, Any]:
    """Return the settings of a file that `align` wrote, after checking its version."""
    with reading(path):
        stored = engine.value(
            f"SELECT value FROM parquet_kv_metadata({file_pattern(path)}) WHERE key = {literal(METADATA_KEY)}::BLOB"
        )
    if stored is None:
        return {}
    try:
        record = json.loads(stored)
        newer = record["format_version"] > FORMAT_VERSION
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: its format version cannot be read") from error
    if newer:
        raise InputError(f"{path}: was written in a newer format; upgrade pyprophet-alignexport to read it")
    return dict(record.get("settings", {}))
