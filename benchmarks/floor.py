"""The floor of a table export: ``python -m benchmarks.floor INPUT`` only scans the columns that it needs.

It is a whole process, like the exports that it is compared with, and joins, sorts and writes nothing.
"""

import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import duckdb

from pyprophet_alignexport.core.sql import literal
from pyprophet_alignexport.results.osw.scanner import scanner_path

OSW_COLUMNS = {
    "SCORE_MS2": "FEATURE_ID SCORE RANK QVALUE PEP",
    "FEATURE_MS2_ALIGNMENT": "ALIGNED_FEATURE_ID REFERENCE_FEATURE_ID REFERENCE_RT ALIGNMENT_ID LABEL",
    "SCORE_ALIGNMENT": "FEATURE_ID ALIGNMENT_ID DECOY QVALUE PEP",
    "FEATURE": "ID RUN_ID PRECURSOR_ID EXP_RT EXP_IM NORM_RT DELTA_RT LEFT_WIDTH RIGHT_WIDTH",
    "FEATURE_MS1": "FEATURE_ID AREA_INTENSITY APEX_INTENSITY",
    "FEATURE_MS2": "FEATURE_ID AREA_INTENSITY",
    "FEATURE_TRANSITION": "FEATURE_ID TRANSITION_ID AREA_INTENSITY APEX_INTENSITY",
    "TRANSITION": "ID TYPE ORDINAL CHARGE",
    "SCORE_PEPTIDE": "CONTEXT RUN_ID PEPTIDE_ID QVALUE",
    "SCORE_PROTEIN": "CONTEXT RUN_ID PROTEIN_ID QVALUE",
}


def scan(path: Path) -> None:
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)) as file:
        present = {name for (name,) in file.execute("SELECT name FROM sqlite_master")}
    with duckdb.connect(config={"allow_unsigned_extensions": True}) as con:
        con.execute(f"LOAD {literal(scanner_path())}")
        for table in present & OSW_COLUMNS.keys():
            counts = ", ".join(f"count({column})" for column in OSW_COLUMNS[table].split())
            con.execute(f"SELECT {counts} FROM sqlite_scan({literal(path)}, '{table}')").fetchall()


if __name__ == "__main__":
    scan(Path(sys.argv[1]))
