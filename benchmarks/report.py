"""How well the report's check tells good recovery from bad, and what the report costs.

``python -m benchmarks.report check DATA`` needs the folder plasma/ in DATA, which docs/measurements.md describes.
``python -m benchmarks.report speed COHORT`` takes any result file or folder.
"""

import gzip
import logging
import re
import tempfile
from functools import partial
from pathlib import Path

import click

from .processes import in_turn, ours

VERDICT = re.compile(r"confirm (\d+%) of the recovered values, and (\d+%) of the base values\.\s*(<strong)?")


@click.group()
def main():
    pass


@main.command()
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
def check(data):
    """Print the report's verdict on a strict and a loose export of each plasma set, beside the truth."""
    logging.getLogger("pyprophet_alignexport").setLevel(logging.ERROR)
    for packed in sorted(data.glob("plasma/*.osw.gz")):
        with tempfile.TemporaryDirectory() as folder:
            for line in verdicts(packed, Path(folder)):
                click.echo(line)


def verdicts(packed, folder):
    from pyprophet_alignexport import ExportConfig, align_runs, open_reader

    from .align_truth import plasma_truth

    name = packed.name.split(".")[0]
    osw, links, design, report = (folder / each for each in ("a.osw", "a.parquet", "a.tsv", "a.html"))
    osw.write_bytes(gzip.decompress(packed.read_bytes()))
    truth = plasma_truth(packed.with_name(f"{name}.truth.parquet"))
    align_runs(osw, out=links)
    for cut in (0.05, 1):
        options = {"alignment": links, "max_alignment_qvalue": cut, "peptide": False, "protein": False}
        table = open_reader(osw, ExportConfig(**options)).read().merge(truth, on="id")
        false = 1 - table.query("from_alignment == 1").right.mean()
        # Half of the analytes are in the even runs only.
        runs = table.assign(Condition=table.run % 2).drop_duplicates("filename")
        runs[["filename", "Condition"]].to_csv(design, sep="\t", index=False)
        for against, file in (("closest runs", None), ("replicates", design)):
            open_reader(osw, ExportConfig(**options, design=file)).write_matrix(
                folder / "m.tsv", report=report
            )
            recovered, base, falls_short = VERDICT.search(report.read_text(encoding="utf-8")).groups()
            yield (
                f"{name}, q < {cut:<4}: {false:5.1%} false; the {against:<12} confirm {recovered} of recovered and "
                f"{base} of base values{'; falls short' if falls_short else ''}"
            )


@main.command()
@click.argument("cohort", type=click.Path(exists=True, path_type=Path, resolve_path=True))
@click.option("--align/--no-align", default=True, show_default=True)
@click.option("--rounds", default=3, show_default=True)
def speed(cohort, align, rounds):
    """Time a protein matrix by itself, with a summary, and with a report."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        matrix = [
            "matrix",
            "--in",
            cohort,
            "--level",
            "protein",
            "--out",
            folder / "m.tsv",
            *["--align"] * align,
        ]
        extras = {
            "matrix": [],
            "--summary": ["--summary", folder / "s.json"],
            "--report": ["--report", folder / "r.html"],
        }
        costs = in_turn([partial(ours, *matrix, *extra) for extra in extras.values()], rounds)
        for label, cost in zip(extras, costs, strict=True):
            click.echo(f"{label:<10} {cost}")
        click.echo(f"The report has {(folder / 'r.html').stat().st_size / 1e6:.1f} MB.")


if __name__ == "__main__":
    main()
