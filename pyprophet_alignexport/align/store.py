"""Write links as an alignment Parquet file, or into an OSW file."""

import json
import logging
import sqlite3
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path

import pyarrow.parquet as pq

from ..core.errors import OutputError, ResourceError
from ..core.failures import fetched
from ..results.osw.schema import ARYCAL_COLUMNS, OUR_SCORE_COLUMNS
from ..results.osw.sqlite_file import holds_commits, sqlite_uri
from ..results.parquet.links import FORMAT_VERSION, METADATA_KEY
from .pipeline import Linked

logger = logging.getLogger(__name__)

_LOCK_WAIT_SECONDS = 5
_ROWS_PER_GROUP = 65_536
_OSW_TABLES = {"FEATURE_MS2_ALIGNMENT": ARYCAL_COLUMNS, "SCORE_ALIGNMENT": OUR_SCORE_COLUMNS}
# The Parquet file's name for an OSW column, where it has another. A column that it lacks stays empty.
_PARQUET_NAMES = {
    "ALIGNED_FEATURE_ID": "FEATURE_ID",
    "LABEL": "DECOY",
    "SCORE": "SCORE_ALIGNMENT_SCORE",
    "QVALUE": "SCORE_ALIGNMENT_Q_VALUE",
    "PEP": "SCORE_ALIGNMENT_PEP",
}
# The Parquet file's columns, from those of `Linked.links`.
_COLUMNS = {
    "FEATURE_ID": "feature_id",
    "RUN_ID": "run_id",
    "PRECURSOR_ID": "precursor_id",
    "ALIGNED_RT": "rt",
    "REFERENCE_FEATURE_ID": "reference_id",
    "REFERENCE_RT": "reference_rt",
    "ALIGNMENT_ID": "alignment_id",
    "DECOY": "if(target, 1, -1)::BIGINT",
    "RT_DEVIATION": "rt_offset",
    "FRAGMENT_COSINE": "cosine",
    "MATCH_PEP": "match_pep",
    "REFERENCE_PEP": "reference_pep",
    "SCORE_ALIGNMENT_SCORE": "score",
    "SCORE_ALIGNMENT_PEP": "pep",
    "SCORE_ALIGNMENT_Q_VALUE": "qvalue",
}


def write_parquet(linked: Linked, path: Path) -> None:
    """Write the links in the order of precursor and run, targets first."""
    engine = linked.engine
    runs = engine.store_values(
        "runs", {"run": "INTEGER", "run_id": "BIGINT"}, enumerate(run.id for run in linked.runs)
    )
    columns = ", ".join(f"{value} AS {name}" for name, value in _COLUMNS.items())
    rows = f"SELECT {columns} FROM {linked.links} JOIN {runs} USING (run)"
    record = json.dumps({"format_version": FORMAT_VERSION, "settings": linked.settings}, allow_nan=False)
    schema = (
        engine.con.execute(f"{rows} LIMIT 0").to_arrow_table().schema.with_metadata({METADATA_KEY: record})
    )
    in_order = f"{rows} ORDER BY precursor_id, run, NOT target"
    with (
        engine.budget.room_for_arrays(),
        path.open("wb") as file,
        pq.ParquetWriter(file, schema, compression="zstd") as writer,
    ):
        for batch in fetched(engine.con.execute(in_order).to_arrow_reader(_ROWS_PER_GROUP)):
            writer.write_batch(batch)


def write_osw(links: Path, path: Path, *, replace: bool) -> None:
    """Add the `links` of a Parquet file to the OSW file `path`, as two tables in one transaction.

    PyProphet gives a feature the best score of any link that has its id. That is safe here: a feature has
    one link at most, target or decoy.
    """
    try:
        uri = f"{sqlite_uri(path.resolve())}?mode=rw"
        with closing(sqlite3.connect(uri, timeout=_LOCK_WAIT_SECONDS, isolation_level=None, uri=True)) as con:
            con.execute("BEGIN EXCLUSIVE")
            for name, columns in _OSW_TABLES.items():
                if replace:
                    con.execute(f"DROP TABLE IF EXISTS {name}")
                _create(con, name, columns, links)
            con.execute("COMMIT")
    except sqlite3.Error as error:
        kind = ResourceError if "disk is full" in str(error) else OutputError
        raise kind(
            f"{path}: cannot be written ({error}), and is as it was; --out writes elsewhere"
        ) from error
    log = Path(f"{path.resolve()}-wal")
    if holds_commits(log):
        logger.warning(
            "%s: keep %s beside it, also in any copy, or the links are lost and the file may be damaged. SQLite could "
            "not move them from there into the file, as the disk is full or another program has it open. It does so "
            "when the file is next opened for writing.",
            path,
            log.name,
        )


def _create(con: sqlite3.Connection, table: str, columns: Mapping[str, str], links: Path) -> None:
    """Make `table`, whose `columns` have these types, and fill it from the Parquet file `links`."""
    sources = {name: source for name in columns if (source := _PARQUET_NAMES.get(name, name)) in _COLUMNS}
    declared = ", ".join(f"{name} {kind}" for name, kind in columns.items())
    con.execute(f"CREATE TABLE {table} ({declared})")
    insert = f"INSERT INTO {table} ({', '.join(sources)}) VALUES ({', '.join('?' * len(sources))})"
    with links.open("rb") as file:
        for batch in pq.ParquetFile(file).iter_batches(columns=list(sources.values())):
            values = (batch[source].to_numpy().tolist() for source in sources.values())
            con.executemany(insert, zip(*values, strict=True))
