"""Demote or delete confident peaks in a real file, and see what `align` does.

``python -m benchmarks.align_real strep.osw``

The peaks are the top-ranked ones at 1% FDR whose precursor has one in another run too. A share of one run's
are changed at a time, so that the rest still calibrate the run, until each peak has had its turn.
"""

import logging
import shutil
import sqlite3
import tempfile
from collections import Counter
from contextlib import closing
from pathlib import Path

import click
import numpy as np
import pandas as pd

from pyprophet_alignexport import ExportConfig, align_runs, open_reader

MAX_PEP = 0.5


def read_peaks(path):
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as con:
        peaks = pd.read_sql(
            """SELECT f.ID AS id, RUN_ID AS run, PRECURSOR_ID AS precursor, SCORE AS score, RANK AS rank,
                QVALUE AS qvalue, PEP AS pep
            FROM FEATURE f JOIN SCORE_MS2 ON FEATURE_ID = f.ID JOIN PRECURSOR p ON p.ID = PRECURSOR_ID
            WHERE DECOY = 0 ORDER BY f.ID""",
            con,
        )
    top = peaks[peaks["rank"] == 1]
    confident = top[top.qvalue < 0.01]
    return confident[confident.duplicated("precursor", keep=False)], top[top.qvalue.between(0.05, 0.3)]


def trial(path, folder, demoted, deleted, weak, rng):
    """Count the demoted peaks that come back, and the deleted ones whose place another takes.

    A demoted peak gets the score, q-value and PEP of a random one of the `weak` peaks.
    """
    copy, links = Path(shutil.copyfile(path, folder / "changed.osw")), folder / "links.parquet"
    scores = weak.sample(len(demoted), replace=True, random_state=rng)
    with closing(sqlite3.connect(copy)) as con, con:
        con.executemany(
            "UPDATE SCORE_MS2 SET SCORE = ?, QVALUE = ?, PEP = ? WHERE FEATURE_ID = ?",
            zip(scores.score, scores.qvalue, scores.pep, demoted.id, strict=True),
        )
        for table, key in (("FEATURE", "ID"), ("SCORE_MS2", "FEATURE_ID")):
            con.executemany(f"DELETE FROM {table} WHERE {key} = ?", zip(deleted.id))
    align_runs(copy, out=links)
    config = ExportConfig(alignment=links, max_alignment_pep=MAX_PEP, peptide=False, protein=False)
    recovered = open_reader(copy, config).read().query("from_alignment == 1")
    cells = set(zip(recovered.run_id, recovered.transition_group_id, strict=True))
    return Counter(
        demoted=len(demoted),
        back=int(demoted.id.isin(recovered.id).sum()),
        deleted=len(deleted),
        replaced=sum(cell in cells for cell in zip(deleted.run, deleted.precursor, strict=True)),
    )


def measure(path, folder, parts, mode, seed):
    """`mode` is "demote", "delete", or "both": one share demoted and the next deleted, in one file."""
    confident, weak = read_peaks(path)
    counts, rng = Counter(), np.random.default_rng(seed)
    for _, peaks in confident.groupby("run"):
        part = rng.permutation(len(peaks)) % parts
        for turn in range(parts):
            demoted = peaks[(part == turn) & (mode != "delete")]
            deleted = peaks[(part == (turn + 1) % parts) & (mode != "demote")]
            counts.update(trial(path, folder, demoted, deleted, weak, rng))
    return counts


@click.command()
@click.argument("osw", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--seed", default=1)
def main(osw, seed):
    logging.getLogger("pyprophet_alignexport").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        for parts, mode in ((2, "demote"), (2, "delete"), (5, "demote"), (5, "delete"), (3, "both")):
            counts = measure(osw, Path(folder), parts, mode, seed)
            shares = [
                f"{counts[outcome]} of {counts[change]} {change} {outcome} "
                f"({counts[outcome] / counts[change]:.1%})"
                for change, outcome in (("demoted", "back"), ("deleted", "replaced"))
                if counts[change]
            ]
            click.echo(f"1/{parts} of a run at a time: {'; '.join(shares)}")


if __name__ == "__main__":
    main()
