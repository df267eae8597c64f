"""Alignment Parquet files: ARYCAL's, PyProphet's and our own, which adds a format version."""

import json
import logging
from pathlib import Path
from typing import Any

from ...core.engine import Engine, reading
from ...core.errors import InputError
from ...core.sql import literal
from ..columns import ID, INTEGER, REAL
from ..layout import Alignment
from .files import ParquetFiles, pattern

logger = logging.getLogger(__name__)

# The key, in the file's metadata, of a JSON object with "format_version" and "settings".
METADATA_KEY = "pyprophet_alignexport"
FORMAT_VERSION = 1


def read_links(path: Path, results: Path, engine: Engine) -> Alignment:
    """Describe the alignment file `path`, which belongs to `results`."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such alignment file")
    files = ParquetFiles([path], engine)
    files.require("FEATURE_ID", "DECOY")
    settings = _stored_settings(path, engine)

    def score(scorer: str, converter: str) -> str:
        """The scorer's column, unless only the converter's is there."""
        name = f"SCORE_ALIGNMENT_{scorer}"
        return name if name in files.columns else converter

    rows = files.scan(
        {
            "feature_id": ("FEATURE_ID", ID),
            "reference_id": ("REFERENCE_FEATURE_ID", ID),
            "reference_rt": ("REFERENCE_RT", REAL),
            "alignment_id": ("ALIGNMENT_ID", ID),
            "flag": ("DECOY", INTEGER),
            "score": (score("SCORE", "SCORE"), REAL),
            "pep": (score("PEP", "PEP"), REAL),
            "qvalue": (score("Q_VALUE", "QVALUE"), REAL),
        }
    )
    with reading(path):
        links, peps, qvalues, signed, zeros = engine.rows(f"""
            SELECT count(*), count(pep), count(qvalue), bool_or(flag = -1), bool_or(flag = 0)
            FROM ({rows})""")[0]
    if (links and not peps) or score("PEP", "PEP") not in files.columns:
        return unscored(path, results)
    usual = bool(zeros and not signed) or files.type_of("DECOY") == "BOOLEAN"
    return Alignment(
        path,
        f"SELECT * EXCLUDE (flag), {is_target('flag', usual, path)} AS target FROM ({rows})",
        has_reference="REFERENCE_FEATURE_ID" in files.columns,
        has_qvalue=bool(qvalues) or not links,
        base_qvalue=settings.get("max_rs_peakgroup_qvalue"),
    )


def is_target(column: str, usual_sense: bool, path: Path) -> str:
    """Return the condition that a link is a target. ARYCAL's DECOY is 1 for a target and -1 for a decoy."""
    if usual_sense:
        logger.warning("%s: the links' DECOY column has no -1, so 0 is read as target and 1 as decoy.", path)
    return f"{column} = {0 if usual_sense else 1}"


def unscored(source: Path, results: Path) -> Alignment:
    command = f"pyprophet score --level alignment --in {results}"
    return Alignment(source, problem=f"its links have no scores; `{command}` adds them")


def _stored_settings(path: Path, engine: Engine) -> dict[str, Any]:
    """Return the settings of a file that `align` wrote, after checking its version."""
    with reading(path):
        stored = engine.value(
            f"SELECT value FROM parquet_kv_metadata({pattern(path)}) WHERE key = {literal(METADATA_KEY)}::BLOB"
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
