"""MaxLFQ beside directLFQ on the same ions of a simulated cohort, for time and for error.

    python -m benchmarks.maxlfq --directlfq OTHER_VENV/bin/python [--runs 20 --runs 200]

Our command starts from the result files. directLFQ is handed the finished table of ions.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import click
import numpy as np
import pandas as pd

from pyprophet_alignexport.api import open_reader
from pyprophet_alignexport.core.options import ExportConfig
from pyprophet_alignexport.quant.maxlfq import maxlfq

from .cohort import Design, simulate, write

# The simulated runs have equal loading, so neither side normalises.
DIRECTLFQ = """
import sys
from directlfq.lfq_manager import run_lfq
run_lfq(sys.argv[1], deactivate_normalization=True, compile_normalized_ion_table=False,
        log_processed_proteins=False)
"""


def fastest(repeats, job):
    spent = []
    for _ in range(repeats):
        began = time.perf_counter()
        job()
        spent.append(time.perf_counter() - began)
    return min(spent)


def process(*arguments):
    def job():
        done = subprocess.run(list(map(str, arguments)), capture_output=True, text=True)
        if done.returncode:
            raise click.ClickException(done.stderr)

    return job


def ion_tables(path):
    """Return the precursors and the fragments behind our protein matrix, as (protein, ion) by run."""
    rows = open_reader(path, ExportConfig(proteotypic=True)).read()
    best = open_reader(path, ExportConfig(proteotypic=True, level="precursor")).read_matrix()
    best = best.melt("transition_group_id", rows.filename.unique(), "filename", "Intensity")
    rows = rows.merge(best).drop_duplicates(["transition_group_id", "filename"])
    rows = rows.assign(protein=rows.ProteinName, ion="p" + rows.transition_group_id.astype(str))
    fragments = rows[["protein", "filename"]].assign(
        ion=rows.aggr_Fragment_Annotation.str.split(";"), Intensity=rows.aggr_Peak_Area.str.split(";")
    )
    fragments = fragments.explode(["ion", "Intensity"]).astype({"Intensity": float})
    return {
        kind: ions.pivot(index=["protein", "ion"], columns="filename", values="Intensity")
        for kind, ions in (("precursor", rows), ("fragment", fragments))
    }


def log2_matrix(path, key, runs):
    matrix = pd.read_csv(path, sep="\t", index_col=key)[runs]
    return np.log2(matrix.where(matrix > 0))


def errors(matrices, truth):
    """Log2 errors in the cells that all have, for proteins with three or more, less each protein's mean."""
    differences = {name: matrix.reindex_like(truth) - truth for name, matrix in matrices.items()}
    common = sum(differences.values()).notna()
    for name, difference in differences.items():
        difference = difference.where(common)[common.sum(axis=1) >= 3]
        error = difference.sub(difference.mean(axis=1), axis=0).to_numpy()
        yield name, np.nanmedian(np.abs(error)), np.sqrt(np.nanmean(error**2))


def compare(design, directlfq, repeats, folder):
    cohort = simulate(design)
    path = write(cohort, "oswpq", folder, digits=3)
    truth = cohort.protein_truth().to_pandas()
    truth = truth.pivot(index="protein", columns="filename", values="log2_abundance")
    export = [sys.executable, "-m", "pyprophet_alignexport", "export", "matrix", "--in", path]
    export += ["--level", "protein", "--proteotypic", "--out", out := folder / "matrix.tsv"]
    seconds = {"top 3": fastest(repeats, process(*export))}
    matrices = {"top 3": log2_matrix(out, "ProteinName", truth.columns)}

    for kind, ions in ion_tables(path).items():
        ours, theirs = f"MaxLFQ, {kind}s", f"directLFQ, {kind}s"
        seconds[ours] = fastest(repeats, process(*export, "--method", "maxlfq", "--ions", kind))
        matrices[ours] = log2_matrix(out, "ProteinName", truth.columns)
        ions.to_csv(table := folder / f"{kind}.aq_reformat.tsv", sep="\t")
        seconds[theirs] = fastest(repeats, process(directlfq, "-c", DIRECTLFQ, table))
        matrices[theirs] = log2_matrix(f"{table}.no_norm.protein_intensities.tsv", "protein", truth.columns)

        protein, names = pd.factorize(ions.index.get_level_values("protein"))
        ion, run = np.nonzero(ions.to_numpy() > 0)
        columns = protein[ion], ion, run, ions.to_numpy()[ion, run]
        began, result = time.perf_counter(), maxlfq(*columns)
        alone = time.perf_counter() - began
        exported = matrices[ours].loc[names].to_numpy()[result.group, result.run]
        np.testing.assert_allclose(np.log2(result.intensity), exported, atol=1e-6, err_msg="other ions")
        click.echo(
            f"{design.runs} runs, {len(names):,} proteins, {len(ions):,} {kind}s: MaxLFQ alone takes "
            f"{alone:.2f} s on one thread; the command is {seconds[theirs] / seconds[ours]:.1f} times as "
            "fast as directLFQ"
        )
    for name, median, rms in errors(matrices, truth):
        click.echo(f"  {name:22}{seconds[name]:6.1f} s   log2 error: median {median:.3f}, RMS {rms:.3f}")


@click.command(context_settings={"show_default": True})
@click.option("--directlfq", required=True, help="A Python that has directLFQ installed.")
@click.option("--runs", "cohorts", multiple=True, default=[20, 200])
@click.option("--precursors", default=2_000)
@click.option("--repeats", default=1, help="The fastest counts.")
def main(directlfq, cohorts, precursors, repeats):
    for runs in cohorts:
        design = Design(runs=runs, precursors=precursors, peak_groups=2, decoys=0.2)
        with tempfile.TemporaryDirectory() as folder:
            compare(design, directlfq, repeats, Path(folder))


if __name__ == "__main__":
    main()
