"""Error rates and recall of `align` on simulated cohorts: ``python -m benchmarks.align_accuracy``.

The features judged are those that the export recovers. One is true only if it and its reference are both the
analyte's peak. The model was developed on the cohorts of ``--development``; the others are held out. Each
cohort is made twice: plain, and with the `REALISTIC` traits.
"""

import logging
import tempfile
from dataclasses import replace
from pathlib import Path

import click
import pandas as pd

from benchmarks.cohort import Design, simulate, write
from pyprophet_alignexport import ExportConfig, align_runs, open_reader

# Traits of real data that the simulator leaves out by default.
REALISTIC = {"time_penalty": 0.8, "shape_evidence": 1.0, "jitter_spread": 0.4}
KINDS = {"plain": {}, "realistic": REALISTIC}
DEVELOPMENT = {
    "3 runs": Design(runs=3, precursors=8000, seed=1),
    "10 runs": Design(runs=10, precursors=4000, seed=2),
    "60 runs": Design(runs=60, precursors=1200, seed=3),
    "often absent": Design(runs=8, precursors=4000, absent=0.5, seed=4),
    "mostly absent": Design(runs=20, precursors=3000, absent=0.75, seed=22),
    "interference": Design(runs=8, precursors=4000, interference=0.8, foreign=0.3, seed=5),
    "drift": Design(runs=8, precursors=4000, drift=120, jitter=8, seed=6),
    "mobility": Design(runs=6, precursors=4000, mobility=True, absent=0.02, seed=7),
    "conditions": Design(runs=10, precursors=4000, one_condition=0.4, seed=8),
}
HELD_OUT = {
    "3 runs": Design(runs=3, precursors=20_000, seed=101),
    "6 runs": Design(runs=6, precursors=10_000, seed=102),
    "20 runs": Design(runs=20, precursors=4000, seed=103),
    "100 runs": Design(runs=100, precursors=2000, seed=104),
    "drift 5 s, jitter 1 s": Design(runs=12, precursors=5000, drift=5, jitter=1, seed=105),
    "drift 200 s, jitter 6 s": Design(runs=12, precursors=5000, drift=200, jitter=6, seed=106),
    "none absent": Design(runs=12, precursors=5000, absent=0, seed=107),
    "40% absent": Design(runs=12, precursors=6000, absent=0.4, seed=108),
    "70% absent": Design(runs=12, precursors=10_000, absent=0.7, seed=109),
    "no interference": Design(runs=12, precursors=5000, interference=0, seed=110),
    "90% interference": Design(runs=12, precursors=6000, interference=0.9, seed=111),
    "half the library in no run": Design(runs=12, precursors=8000, foreign=0.5, seed=112),
    "weak signal": Design(runs=12, precursors=6000, signal=1.8, seed=113),
    "ion mobility": Design(runs=12, precursors=5000, mobility=True, seed=114),
    "75% absent, 20 runs": Design(runs=20, precursors=6000, absent=0.75, seed=115),
    "half in one condition": Design(runs=12, precursors=5000, one_condition=0.5, seed=116),
}


def recovered(path, links, analytes, **options):
    """The export's recovered features, with whether each is `true`."""
    config = ExportConfig(alignment=links, transition_quantification=False, **options)
    table = open_reader(path, config).read().query("from_alignment == 1")
    reference = table.alignment_reference_feature_id.astype("int64")
    return table.assign(true=table.id.isin(analytes) & reference.isin(analytes))


def measure(design, folder):
    cohort = simulate(replace(design, links=False))
    path, links = write(cohort, "oswpq", folder, digits=2), folder / "links.parquet"
    truth = cohort.feature_truth().to_pandas()
    analytes = truth.feature_id[truth.is_analyte].to_numpy()
    seen = truth.precursor_id[truth.is_analyte & (truth.qvalue < 0.05)]
    missed = (truth.is_analyte & (truth.qvalue >= 0.05) & truth.precursor_id.isin(seen)).sum()

    align_runs(path, out=links)
    unfiltered = recovered(path, links, analytes, max_alignment_pep=1.1, peptide=False, protein=False)
    listed, strict = (unfiltered.query(f"alignment_qvalue < {level}") for level in (0.05, 0.01))
    row = {
        "recovered": f"{len(listed):,}",
        "false": f"{1 - listed.true.mean():.1%}",
        "recall": f"{listed.true.sum() / missed:.0%}",
        "false at 0.01": f"{1 - strict.true.mean():.1%} of {len(strict):,}",
    }
    return row, unfiltered[["alignment_pep", "true"]]


def by_pep(table, bins):
    groups = table.groupby(bins, observed=True)
    return groups.agg(
        features=("true", "size"), pep=("alignment_pep", "mean"), false=("true", lambda t: 1 - t.mean())
    )


@click.command()
@click.option("--development", is_flag=True, help="Use the cohorts that the model was developed on.")
@click.option("--only", multiple=True, help="Run only the cohorts whose name holds this text.")
@click.option("--kind", "kinds", type=click.Choice(list(KINDS)), multiple=True, default=list(KINDS))
def main(development, only, kinds):
    logging.getLogger("pyprophet_alignexport").setLevel(logging.ERROR)
    tables = []
    for name, design in (DEVELOPMENT if development else HELD_OUT).items():
        if only and not any(text in name for text in only):
            continue
        for kind in kinds:
            with tempfile.TemporaryDirectory() as folder:
                row, table = measure(replace(design, **KINDS[kind]), Path(folder))
            tables.append(table)
            click.echo(f"{name}, {kind}: " + "; ".join(f"{key} {value}" for key, value in row.items()))
    pooled = pd.concat(tables, ignore_index=True)
    bins = pd.cut(pooled.alignment_pep, [0, 0.01, 0.03, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 1])
    click.echo(by_pep(pooled, bins).round(3).to_string())


if __name__ == "__main__":
    main()
