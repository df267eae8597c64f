"""Our roll-ups beside their peers, and our normalisations, on simulated cohorts: time and error.

    python -m benchmarks.maxlfq [--peers OTHER_VENV/bin/python] [--runs 20 --runs 1000]

Every roll-up gets the same ions and one thread. The peers read them from a TSV file, their only way in.
"""

import logging
import os
import subprocess
import tempfile
import time
from pathlib import Path

import click
import numpy as np
import pandas as pd

from pyprophet_alignexport import ExportConfig, open_reader
from pyprophet_alignexport.quant.directlfq import directlfq
from pyprophet_alignexport.quant.maxlfq import maxlfq

from .cohort import Design, simulate, write

OURS = {"MaxLFQ": maxlfq, "directLFQ": directlfq}
# Each prints its CPU seconds, without its imports, and saves a protein matrix. Neither normalises.
PEERS = {
    "directlfq-rs": """
import csv, sys, time
from directlfq_rs import quantify
began = time.process_time()
proteins = quantify(sys.argv[1], deactivate_normalization=True)
print(time.process_time() - began)
with open(sys.argv[1]) as ions, open(sys.argv[1] + ".no_norm.protein_intensities.tsv", "w") as out:
    header = ["protein", *ions.readline().rstrip().split("\\t")[2:]]
    csv.writer(out, delimiter="\\t").writerows([header, *([name, *row] for name, row in proteins.items())])
""",
    "directlfq (Python)": """
import sys, time
from directlfq.lfq_manager import run_lfq
began = time.process_time()
run_lfq(sys.argv[1], deactivate_normalization=True, compile_normalized_ion_table=False,
        log_processed_proteins=False, num_cores=1)
print(time.process_time() - began)
""",
}
LOADING_SD = 0.7  # In log2.
UNDETECTED = 0.3  # The share of the analytes' peaks that fall under the detection limit.


def protein_matrix(path, **options):
    config = ExportConfig(level="protein", proteotypic=True, **options)
    return np.log2(open_reader(path, config).read_matrix().set_index("ProteinName"))


def true_matrix(cohort):
    truth = cohort.protein_truth().to_pandas()
    return truth.pivot(index="protein", columns="filename", values="log2_abundance")


def ion_table(path, kind, runs):
    """Return the precursors or the fragments behind our protein matrix, as (protein, ion) by run."""
    reader = open_reader(path, ExportConfig(proteotypic=True, level="precursor"))
    if kind == "precursor":
        table = reader.read_matrix().set_index(["ProteinName", "transition_group_id"])[runs]
    else:
        pd.DataFrame({"Run": runs, "Condition": "a", "BioReplicate": 1}).to_csv(
            design := path.parent / "d.csv"
        )
        reader.write_msstats(out := path.parent / "fragments.parquet", design=design)
        table = pd.read_parquet(out).pivot(
            index=["ProteinName", "FragmentIon"], columns="Run", values="Intensity"
        )
    return table.rename_axis(["protein", "ion"]).sort_index()


def roll_up_ours(method, ions):
    protein, names = pd.factorize(ions.index.get_level_values("protein"))
    ion, run = np.nonzero(ions.to_numpy() > 0)
    columns = protein[ion], ion, run, ions.to_numpy()[ion, run]
    began = time.process_time()
    result = method(*columns)
    seconds = time.process_time() - began
    matrix = np.full((len(names), ions.shape[1]), np.nan)
    matrix[result.group, result.run] = np.log2(result.intensity)
    return seconds, pd.DataFrame(matrix, names, ions.columns)


def roll_up_peer(python, script, table):
    one_thread = os.environ | {"RAYON_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    done = subprocess.run([python, "-c", script, table], capture_output=True, text=True, env=one_thread)
    if done.returncode:
        raise click.ClickException(done.stderr)
    matrix = pd.read_csv(f"{table}.no_norm.protein_intensities.tsv", sep="\t", index_col="protein")
    return float(done.stdout.split()[-1]), np.log2(matrix.where(matrix > 0))


def errors(matrices, truth):
    """Log2 errors in the cells that all have, for proteins with three or more, less each protein's mean."""
    differences = {name: matrix.reindex_like(truth) - truth for name, matrix in matrices.items()}
    common = sum(differences.values()).notna()
    for name, difference in differences.items():
        difference = difference.where(common)[common.sum(axis=1) >= 3]
        error = difference.sub(difference.mean(axis=1), axis=0).to_numpy()
        yield (
            name,
            f"log2 error: median {np.nanmedian(np.abs(error)):.4f}, RMS {np.sqrt(np.nanmean(error**2)):.4f}",
        )


def compare_roll_ups(cohort, kind, python, folder):
    path, truth = write(cohort, "oswpq", folder, digits=3), true_matrix(cohort)
    ions = ion_table(path, kind, list(truth.columns))
    results = {name: roll_up_ours(method, ions) for name, method in OURS.items()}
    exported = protein_matrix(path, method="directlfq", ions=kind)
    pd.testing.assert_frame_equal(results["directLFQ"][1].reindex_like(exported), exported, atol=1e-9)
    if python:
        ions.to_csv(table := folder / "ions.aq_reformat.tsv", sep="\t")
        results |= {name: roll_up_peer(python, script, table) for name, script in PEERS.items()}

    click.echo(f"{cohort.design.runs} runs, {len(exported):,} proteins, {len(ions):,} {kind}s")
    matrices = {"top 3": protein_matrix(path)} | {name: matrix for name, (_, matrix) in results.items()}
    for name, error in errors(matrices, truth):
        seconds = f"{results[name][0]:7.3f} CPU s" if name in results else ""
        click.echo(f"  {name:20}{seconds:16}{error}")
    click.echo(f"  directLFQ is {results['MaxLFQ'][0] / results['directLFQ'][0]:.1f} times as fast as MaxLFQ")
    for name in PEERS if python else []:
        apart = (matrices[name] - matrices["directLFQ"]).abs().to_numpy()
        click.echo(
            f"  log2 distance of our directLFQ from {name}: mean {np.nanmean(apart):.4f}, "
            f"99th percentile {np.nanpercentile(apart, 99):.3f}"
        )


def compare_normalisations(cohort, folder):
    """Each run gets its own loading, and peaks under one detection limit lose their intensity."""
    areas = cohort.peaks.areas
    areas *= 2 ** np.random.default_rng(0).normal(0, LOADING_SD, (len(areas), 1, 1, 1))
    totals = areas.sum(axis=-1)
    areas[totals < np.quantile(totals[cohort.peaks.source == 0], UNDETECTED)] = 0
    path = write(cohort, "oswpq", folder, digits=3)
    click.echo(f"{cohort.design.runs} runs of unequal loading, with a detection limit")
    for method in ("maxlfq", "directlfq"):
        matrices = {
            name: protein_matrix(path, method=method, normalization=name)
            for name in ("none", "median", "quantile", "ratio")
        }
        for name, error in errors(matrices, true_matrix(cohort)):
            click.echo(f"  {method:10}{name:10}{error}")


@click.command(context_settings={"show_default": True})
@click.option("--peers", help="A Python that has directlfq and directlfq-rs installed.")
@click.option("--runs", "cohorts", multiple=True, default=[20, 1000])
@click.option("--precursors", default=2_000)
@click.option("--ions", "kinds", multiple=True, default=["precursor", "fragment"])
def main(peers, cohorts, precursors, kinds):
    logging.disable(logging.WARNING)
    for runs in cohorts:
        cohort = simulate(Design(runs=runs, precursors=precursors, peak_groups=2, decoys=0.2))
        for kind in kinds:
            with tempfile.TemporaryDirectory() as folder:
                compare_roll_ups(cohort, kind, peers, Path(folder))
        if runs == min(cohorts):
            with tempfile.TemporaryDirectory() as folder:
                compare_normalisations(cohort, Path(folder))


if __name__ == "__main__":
    main()
