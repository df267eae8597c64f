"""Error rates and recall of `align` on real runs with known truth: ``python -m benchmarks.align_truth DATA``.

DATA holds the folders plasma/ and sgs/, which docs/measurements.md describes. A *hole* is a run and precursor that
has a right peak group and no base feature, where the precursor has a right base feature in another run. Recall
is the share of the holes that a right recovered feature fills.
"""

import gzip
import logging
import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import click
import pandas as pd

from pyprophet_alignexport import ExportConfig, align_runs, open_reader

CUTS = {
    "q < 0.05": "alignment_qvalue < 0.05",
    "q < 0.10": "alignment_qvalue < 0.10",
    "PEP < 0.7": "alignment_pep < 0.7",
}
EDITS = {
    "best peak groups only": "DELETE FROM SCORE_MS2 WHERE RANK > 1",
    "time sub-score renamed": "ALTER TABLE FEATURE_MS2 RENAME VAR_NORM_RT_SCORE TO VAR_RT_SCORE",
    "no DELTA_RT": "UPDATE FEATURE SET DELTA_RT = NULL",
}


def plasma_truth(path):
    truth = pd.read_parquet(path).query("kind != 'decoy'")
    return truth.assign(right=truth["true"] | (truth.present & (truth.share >= 0.5)))


def sgs_truth(path):
    return pd.read_parquet(path).rename(columns={"consistent": "right"})


def with_holes(truth, osw):
    """Add whether each feature lies in a `hole`."""
    with closing(sqlite3.connect(osw)) as con:
        base = truth.id.isin(
            [row[0] for row in con.execute("SELECT FEATURE_ID FROM SCORE_MS2 WHERE QVALUE < 0.05")]
        )
    cell = [truth.precursor, truth.run]
    seen = (base & truth.right).groupby(truth.precursor).transform("any")
    return truth.assign(
        hole=truth.right.groupby(cell).transform("any") & ~base.groupby(cell).transform("any") & seen
    )


def measure(packed, truth, folder, edit=""):
    """Return counts at each cut, for the features that an export recovers and the `truth` judges.

    `edit` is SQL that changes the file first.
    """
    osw, links = folder / "results.osw", folder / "links.parquet"
    with gzip.open(packed) as source, osw.open("wb") as target:
        shutil.copyfileobj(source, target)
    truth = with_holes(truth, osw)
    with closing(sqlite3.connect(osw)) as con:
        con.executescript(edit)
    align_runs(osw, out=links)
    config = ExportConfig(alignment=links, transition_quantification=False, peptide=False, protein=False)
    recovered = open_reader(osw, config).read().query("from_alignment == 1")
    recovered = recovered[["id", "alignment_pep", "alignment_qvalue"]].merge(truth, on="id")
    holes = len(truth[truth.hole].drop_duplicates(["precursor", "run"]))
    counts = {
        cut: {
            "recovered": len(rows),
            "claimed": rows.alignment_pep.sum(),
            "false": (~rows.right).sum(),
            "filled": (rows.right & rows.hole).sum(),
            "holes": holes,
        }
        for cut, rows in zip(CUTS, map(recovered.query, CUTS.values()), strict=True)
    }
    return pd.DataFrame(counts).T


def shares(counts):
    return pd.DataFrame(
        {
            "recovered": counts.recovered.astype(int),
            "claimed false": (counts.claimed / counts.recovered).map("{:.1%}".format),
            "really false": (counts.false / counts.recovered).map("{:.1%}".format),
            "recall": (counts.filled / counts.holes).map("{:.1%}".format),
        }
    )


@click.command()
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--seed", "seeds", multiple=True, help="Use only these plasma seeds.")
def main(data, seeds):
    logging.getLogger("pyprophet_alignexport").setLevel(logging.ERROR)
    names = [f"seed{seed}" for seed in seeds] or sorted(
        p.name.split(".")[0] for p in data.glob("plasma/*.osw.gz")
    )
    plasma = {
        name: (data / "plasma" / f"{name}.osw.gz", plasma_truth(data / "plasma" / f"{name}.truth.parquet"))
        for name in names
    }
    with tempfile.TemporaryDirectory() as name:
        results = {f"plasma, {seed}": measure(*files, Path(name)) for seed, files in plasma.items()}
        results["plasma, pooled"] = sum(results.values())
        for label, edit in EDITS.items():
            results[f"plasma, {label}"] = sum(measure(*files, Path(name), edit) for files in plasma.values())
        for file in ("human", "human_top1"):
            truth = sgs_truth(data / "sgs" / "human.truth.parquet")
            results[f"sgs, {file}"] = measure(data / "sgs" / f"{file}.osw.gz", truth, Path(name))
    click.echo(shares(pd.concat(results)).to_string())


if __name__ == "__main__":
    main()
