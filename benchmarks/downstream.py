"""Run real downstream tools on our output: ``python -m benchmarks.downstream --python PYTHON``."""

import os
import re
import shutil
import subprocess
import sysconfig
import tempfile
from pathlib import Path

import click
import numpy as np
import pandas as pd

from pyprophet_alignexport import ExportConfig, export_quant, open_reader

from .cohort import Design, simulate, write
from .processes import ROOT

_DIRECTLFQ = "from directlfq.lfq_manager import run_lfq; run_lfq('features.tsv', num_cores=1)"


def call(*command: object, folder: Path) -> None:
    path = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
    done = subprocess.run(
        list(map(str, command)), cwd=folder, env=os.environ | {"PATH": path}, capture_output=True
    )
    if done.returncode:
        raise SystemExit(f"{command} failed:\n{(done.stdout + done.stderr).decode()[-3000:]}")


def agreement(tool: str, theirs: pd.DataFrame, ours: pd.DataFrame) -> None:
    """Correlate the changes between runs, of the proteins that both report."""
    shared = ours.index.intersection(theirs.index)
    logs = [
        np.log2(frame.loc[shared, ours.columns].astype(float).replace(0, np.nan)) for frame in (ours, theirs)
    ]
    a, b = (frame.sub(frame.mean(axis="columns"), axis="index").stack() for frame in logs)
    click.echo(
        f"{tool}: {len(shared)} of our {len(ours)} proteins; changes correlate with our MaxLFQ at {a.corr(b):.3f}"
    )
    if len(shared) < 0.8 * len(ours) or a.corr(b) < 0.8:
        raise SystemExit(f"{tool} disagrees with us")


def triqler(python: Path, osw: Path, ours: pd.DataFrame) -> None:
    folder = osw.parent
    design = pd.DataFrame({"Run": ours.columns, "Condition": np.repeat(["a", "b"], len(ours.columns) // 2)})
    design.to_csv(folder / "design.csv", index=False)
    config = ExportConfig(max_rs_peakgroup_qvalue=0.5, peptide=False, protein=False)
    open_reader(osw, config).write_triqler(folder / "triqler.tsv", design=folder / "design.csv")
    call(
        python, "-m", "triqler", "triqler.tsv", "--decoy_pattern", "DECOY_", "--num_threads", 1, folder=folder
    )
    header, *rows = (line.split("\t") for line in (folder / "proteins.tsv").read_text().splitlines())
    result = pd.DataFrame(
        [row[: len(header)] for row in rows], columns=[name.split(":")[-1] for name in header]
    )
    agreement("Triqler", result.set_index("protein"), ours.rename(columns=lambda run: Path(run).name))


def directlfq(python: Path, osw: Path, ours: pd.DataFrame) -> None:
    open_reader(osw, ExportConfig(best_peak_only=True)).write_table(osw.parent / "features.tsv")
    call(python, "-c", _DIRECTLFQ, folder=osw.parent)
    (result,) = osw.parent.glob("features.tsv*protein_intensities.tsv")
    agreement("directLFQ", pd.read_csv(result, sep="\t", index_col="protein"), ours)


def recipe(heading: str, language: str, page: str = "downstream.md") -> str:
    """Return the first block of code under a heading of a page in docs/."""
    section = (ROOT / "docs" / page).read_text().partition(f"\n## {heading}\n")[2]
    return re.search(rf"```{language}\n(.*?)```", section, re.DOTALL)[1]


def tric(python: Path, osw: Path) -> None:
    script = recipe("TRIC", "sh").replace("feature_alignment.py", '"$1" "$2"')
    call("sh", "-ec", script, "sh", python, python.parent / "feature_alignment.py", folder=osw.parent)
    aligned = pd.read_csv(osw.parent / "aligned.tsv", sep="\t")
    extended = (aligned["m_score"] > 0.01).sum()
    click.echo(f"TRIC: kept {len(aligned):,} peak groups, {extended:,} of them by its alignment")
    if not extended:
        raise SystemExit("TRIC had nothing to extend to")


def anndata(python: Path, osw: Path) -> None:
    call("sh", "-ec", recipe("AnnData", "sh"), folder=osw.parent)
    call(python, "-c", recipe("AnnData", "python") + "proteins.to_df().to_csv('read.csv')", folder=osw.parent)
    ours = open_reader(osw, ExportConfig(level="protein", method="maxlfq")).read_matrix()
    read = pd.read_csv(osw.parent / "read.csv", index_col=0)
    pd.testing.assert_frame_equal(read.T, ours.set_index("ProteinName"), check_names=False)
    click.echo(f"AnnData: {read.shape[0]} runs of {read.shape[1]} proteins")


def snakemake(python: Path, osw: Path) -> None:
    folder = osw.parent
    rule = recipe("Snakemake", "python", page="running.md")
    (folder / "Snakefile").write_text(rule)
    (folder / "scored").mkdir()
    shutil.copyfile(osw, folder / "scored" / "my study.osw")
    call(python, "-m", "snakemake", "--cores", 2, "results/my study", folder=folder)
    export_quant(osw, folder / "direct")
    written = pd.read_csv(folder / "results" / "my study" / "proteins.tsv", sep="\t")
    pd.testing.assert_frame_equal(written, pd.read_csv(folder / "direct" / "proteins.tsv", sep="\t"))
    click.echo(f"Snakemake: the documented rule wrote {len(written)} proteins")


@click.command()
@click.option("--python", type=Path, required=True, help="Has triqler, directlfq, anndata and snakemake.")
@click.option("--tric", "tric_python", type=Path, help="A Python 3.7 that has msproteomicstools.")
def main(python: Path, tric_python: Path | None) -> None:
    with tempfile.TemporaryDirectory() as folder:
        osw = write(simulate(Design(runs=6, precursors=2000)), "osw", Path(folder))
        osw = osw.rename(osw.with_name("data.osw"))
        config = ExportConfig(level="protein", method="maxlfq", proteotypic=True, normalization="median")
        ours = open_reader(osw, config).read_matrix().set_index("ProteinName")
        directlfq(python, osw, ours)
        triqler(python, osw, ours[ours.notna().sum(axis="columns") > 3])
        anndata(python, osw)
        if tric_python:
            tric(tric_python, osw)
        snakemake(python, osw)


if __name__ == "__main__":
    main()
