"""Write a cohort as a merged, scored OSW file."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pyarrow as pa

from .model import Cohort
from .tables import inference_tables, library_tables, link_tables, run_tables

_TYPES = {pa.int64(): "INT", pa.float64(): "REAL", pa.string(): "TEXT"}
_KEYED = {"GENE", "PROTEIN", "PEPTIDE", "PRECURSOR", "TRANSITION"}
_WIDE_TRANSITIONS = 43
_EMPTY = """
CREATE TABLE COMPOUND(ID INT PRIMARY KEY NOT NULL, COMPOUND_NAME TEXT NOT NULL, SUM_FORMULA TEXT NOT NULL,
    SMILES TEXT NOT NULL, ADDUCTS TEXT NOT NULL, DECOY INT NOT NULL);
CREATE TABLE PRECURSOR_COMPOUND_MAPPING(PRECURSOR_ID INT NOT NULL, COMPOUND_ID INT NOT NULL);
CREATE TABLE TRANSITION_PEPTIDE_MAPPING(TRANSITION_ID INT NOT NULL, PEPTIDE_ID INT NOT NULL);
"""
# What `pyprophet score` and `pyprophet infer` leave behind.
_INDEXES = {
    "idx_precursor_id": "PRECURSOR (ID)",
    "idx_feature_precursor_id": "FEATURE (PRECURSOR_ID)",
    "idx_feature_feature_id": "FEATURE (ID)",
    "idx_feature_ms1_feature_id": "FEATURE_MS1 (FEATURE_ID)",
    "idx_feature_ms2_feature_id": "FEATURE_MS2 (FEATURE_ID)",
    "idx_score_ms2_feature_id": "SCORE_MS2 (FEATURE_ID)",
    "idx_feature_transition_feature_id": "FEATURE_TRANSITION (FEATURE_ID)",
    "idx_feature_transition_transition_id": "FEATURE_TRANSITION (TRANSITION_ID)",
    "idx_transition_id": "TRANSITION (ID)",
    "idx_peptide_peptide_id": "PEPTIDE (ID)",
    "idx_precursor_precursor_id": "PRECURSOR (ID)",
    "idx_precursor_peptide_mapping_peptide_id": "PRECURSOR_PEPTIDE_MAPPING (PEPTIDE_ID)",
    "idx_precursor_peptide_mapping_precursor_id": "PRECURSOR_PEPTIDE_MAPPING (PRECURSOR_ID)",
    "idx_peptide_protein_mapping_protein_id": "PEPTIDE_PROTEIN_MAPPING (PROTEIN_ID)",
    "idx_peptide_protein_mapping_peptide_id": "PEPTIDE_PROTEIN_MAPPING (PEPTIDE_ID)",
}


def write_osw(cohort: Cohort, path: Path, digits: int) -> None:
    with closing(sqlite3.connect(path)) as con:
        con.executescript("PRAGMA journal_mode=OFF; PRAGMA synchronous=OFF; PRAGMA cache_size=-400000;")
        con.executescript(_EMPTY)
        for name, table in library_tables(cohort).items():
            _append(con, name, table)
        for run in range(cohort.design.runs):
            for name, table in run_tables(cohort, run, digits).items():
                is_widened = cohort.design.wide_osw and name == "FEATURE_TRANSITION"
                _append(con, name, _widened(table) if is_widened else table)
        for name, table in (*inference_tables(cohort), *link_tables(cohort, digits).items()):
            _append(con, name, table)
        for name, target in _INDEXES.items():
            con.execute(f"CREATE INDEX {name} ON {target}")
        con.commit()


def _widened(transitions: pa.Table) -> pa.Table:
    """Add columns where OpenMS 3.6 has them. As there, most are NULL."""
    empty = pa.nulls(len(transitions), pa.float64())
    table = transitions.add_column(4, "APEX_RT", transitions["APEX_INTENSITY"])
    table = table.add_column(6, "RT_FWHM", empty).add_column(7, "MASSERROR_PPM", empty)
    while table.num_columns < _WIDE_TRANSITIONS:
        table = table.append_column(f"PEAK_SHAPE_{table.num_columns}", empty)
    return table


def _append(con: sqlite3.Connection, name: str, table: pa.Table) -> None:
    columns = [f"{field.name} {_TYPES[field.type]}" for field in table.schema]
    if name in _KEYED:
        columns[0] += " PRIMARY KEY NOT NULL"
    con.execute(f"CREATE TABLE IF NOT EXISTS {name}({', '.join(columns)})")
    filled = table.select([column for column in table.column_names if not table[column].null_count])
    insert = (
        f"INSERT INTO {name}({', '.join(filled.column_names)}) VALUES ({','.join('?' * filled.shape[1])})"
    )
    for batch in filled.to_batches(100_000):
        values = (column.to_numpy(zero_copy_only=False).tolist() for column in batch.columns)
        con.executemany(insert, zip(*values, strict=True))
