"""How well the report's check tells good recovery from bad, and what the report costs.

``python -m benchmarks.report check DATA`` needs the folder plasma/ in DATA, which docs/measurements.md describes.
``python -m benchmarks.report speed COHORT`` takes any result file or folder.
"""

import gzip
import logging
import re
import tempfile
import time
from pathlib import Path
from unittest import mock

import click

from pyprophet_alignexport import ExportConfig, align_runs, export_quant, open_reader
from pyprophet_alignexport.jobs import session

from .align_truth import plasma_truth

VERDICT = re.compile(r"confirm (\d+%) of the recovered values, and (\d+%) of the base values\.\s*(<strong)?")


@click.group()
def main():
    logging.getLogger("pyprophet_alignexport").setLevel(logging.ERROR)


@main.command()
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
def check(data):
    """Print the report's verdict on a strict and a loose export of each plasma set, beside the truth."""
    for packed in sorted(data.glob("plasma/*.osw.gz")):
        with tempfile.TemporaryDirectory() as folder:
            for line in verdicts(packed, Path(folder)):
                click.echo(line)


def verdicts(packed, folder):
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
def speed(cohort):
    """Time the flags, the summary and the report inside one `export quant`.

    The difference between two whole processes would be mostly noise.
    """
    write_records = session._write_records
    seconds = []

    def timed(*arguments):
        began = time.process_time()
        write_records(*arguments)
        seconds.append(time.process_time() - began)

    with tempfile.TemporaryDirectory() as folder, mock.patch.object(session, "_write_records", timed):
        export_quant(cohort, folder)
        megabytes = Path(folder, "report.html").stat().st_size / 1e6
    click.echo(f"{seconds[0]:.2f} of {time.process_time():.1f} CPU seconds; the page has {megabytes:.1f} MB.")


if __name__ == "__main__":
    main()
