"""Write links as an alignment Parquet file, or into an OSW file."""

import json
import sqlite3
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..core.arrays import Columns
from ..core.errors import OutputError, ResourceError
from ..core.runs import Run
from ..results.parquet.links import FORMAT_VERSION, METADATA_KEY

_LOCK_WAIT_SECONDS = 5
# OSW table -> its column -> the Parquet column.
OSW_TABLES = {
    "FEATURE_MS2_ALIGNMENT": {
        "ALIGNMENT_ID": "ALIGNMENT_ID",
        "PRECURSOR_ID": "PRECURSOR_ID",
        "RUN_ID": "RUN_ID",
        "REFERENCE_FEATURE_ID": "REFERENCE_FEATURE_ID",
        "ALIGNED_FEATURE_ID": "FEATURE_ID",
        "REFERENCE_RT": "REFERENCE_RT",
        "ALIGNED_RT": "ALIGNED_RT",
        "LABEL": "DECOY",
    },
    "SCORE_ALIGNMENT": {
        "FEATURE_ID": "FEATURE_ID",
        "ALIGNMENT_ID": "ALIGNMENT_ID",
        "DECOY": "DECOY",
        "SCORE": "SCORE_ALIGNMENT_SCORE",
        "QVALUE": "SCORE_ALIGNMENT_Q_VALUE",
        "PEP": "SCORE_ALIGNMENT_PEP",
    },
}


def links_table(links: Columns, runs: Sequence[Run], settings: Mapping[str, object]) -> pa.Table:
    columns = {
        "FEATURE_ID": links["feature_id"],
        "RUN_ID": np.array([run.id for run in runs], np.int64)[links["run"]],
        "PRECURSOR_ID": links["precursor_id"],
        "ALIGNED_RT": links["rt"],
        "REFERENCE_FEATURE_ID": links["reference_id"],
        "REFERENCE_RT": links["reference_rt"],
        "ALIGNMENT_ID": np.ones(len(links["run"]), np.int64),
        "DECOY": np.where(links["moved"], -1, 1).astype(np.int64),
        "RT_DEVIATION": links["rt_offset"],
        "FRAGMENT_COSINE": pa.array(links["cosine"], from_pandas=True),
        "MATCH_PEP": np.where(links["moved"], 1, links["link_pep"]),
        "REFERENCE_PEP": links["reference_pep"],
        "SCORE_ALIGNMENT_SCORE": links["link_score"],
        "SCORE_ALIGNMENT_PEP": links["pep"],
        "SCORE_ALIGNMENT_Q_VALUE": links["qvalue"],
    }
    record = json.dumps({"format_version": FORMAT_VERSION, "settings": settings}, allow_nan=False)
    return pa.table(columns, metadata={METADATA_KEY: record})


def write_parquet(table: pa.Table, path: Path) -> None:
    with path.open("wb") as file:
        pq.write_table(table, file, compression="zstd")


def write_osw(table: pa.Table, path: Path, *, replace: bool) -> None:
    """Add both tables in one transaction.

    PyProphet gives a feature the best score of any link that has its id. That is safe here: a feature has
    one link at most, target or decoy.
    """
    try:
        uri = f"{path.resolve().as_uri()}?mode=rw"
        with closing(sqlite3.connect(uri, timeout=_LOCK_WAIT_SECONDS, isolation_level=None, uri=True)) as con:
            con.execute("BEGIN EXCLUSIVE")
            for name, columns in OSW_TABLES.items():
                if replace:
                    con.execute(f"DROP TABLE IF EXISTS {name}")
                _create(con, name, table.select(list(columns.values())).rename_columns(list(columns)))
            con.execute("COMMIT")
    except sqlite3.Error as error:
        kind = ResourceError if "disk is full" in str(error) else OutputError
        raise kind(
            f"{path}: cannot be written ({error}), and is as it was; --out writes elsewhere"
        ) from error


def _create(con: sqlite3.Connection, name: str, rows: pa.Table) -> None:
    types = (f"{field.name} {'INTEGER' if field.type == pa.int64() else 'REAL'}" for field in rows.schema)
    con.execute(f"CREATE TABLE {name} ({', '.join(types)})")
    for batch in rows.to_batches(100_000):
        values = zip(*(column.to_numpy().tolist() for column in batch.columns), strict=True)
        con.executemany(f"INSERT INTO {name} VALUES ({', '.join('?' * rows.num_columns)})", values)
