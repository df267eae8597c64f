"""Time `align` beside the table export of the same file, as whole processes.

``python -m benchmarks.align_speed --runs 20 --runs 40 --layout osw``
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import click


def timed(module, *arguments):
    """Return the seconds and the peak megabytes of one process."""
    began = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", module, *map(str, arguments)], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise click.ClickException(f"{module} {arguments[0]} failed")
    return time.perf_counter() - began, usage.ru_maxrss / 1024


@click.command(context_settings={"show_default": True})
@click.option("--runs", "sizes", multiple=True, default=[20])
@click.option("--precursors", default=10_000, help="Each has five features in each run.")
@click.option("--layout", default="osw")
@click.option("--repeats", default=3)
@click.option("--memory_limit", default="8GB")
def main(sizes, precursors, layout, repeats, memory_limit):
    for runs in sizes:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            design = ("--runs", runs, "--precursors", precursors, "--no-links")
            timed("benchmarks.cohort", *design, "--layout", layout, "--out", folder)
            ours = ("pyprophet_alignexport", "--log-level", "ERROR")
            shared = ("--in", folder / f"cohort.{layout}", "--memory_limit", memory_limit)
            links, table = folder / "links.parquet", folder / "table.tsv"
            pairs = [
                (
                    timed(*ours, "align", *shared, "--out", links),
                    timed(*ours, "export", "tsv", *shared, "--alignment", links, "--out", table),
                )
                for _ in range(repeats)
            ]
        align, export = (median(pair[i][0] for pair in pairs) for i in (0, 1))
        click.echo(
            f"{layout}, {runs} runs, {5 * runs * precursors:,} features: align {align:.1f} s and "
            f"{max(pair[0][1] for pair in pairs):,.0f} MB, export {export:.1f} s, ratio {align / export:.1f}"
        )


if __name__ == "__main__":
    main()
