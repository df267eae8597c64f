"""Time `align` beside the table export of the same file, as whole processes.

``python -m benchmarks.align_speed --runs 20 --runs 40 --layout osw``
"""

import tempfile
from pathlib import Path

import click

from .processes import measure, typical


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
            measure("benchmarks.cohort", *design, "--layout", layout, "--out", folder)
            ours = ("pyprophet_alignexport", "--log-level", "ERROR")
            shared = ("--in", folder / f"cohort.{layout}", "--memory_limit", memory_limit)
            links, table = folder / "links.parquet", folder / "table.tsv"
            pairs = [
                (
                    measure(*ours, "align", *shared, "--out", links),
                    measure(*ours, "export", "tsv", *shared, "--alignment", links, "--out", table),
                )
                for _ in range(repeats)
            ]
        align, export = map(typical, zip(*pairs, strict=True))
        click.echo(
            f"{layout}, {runs} runs, {5 * runs * precursors:,} features: align {align.seconds:.1f} s and "
            f"{align.megabytes:,.0f} MB, export {export.seconds:.1f} s, "
            f"ratio {align.seconds / export.seconds:.1f}"
        )


if __name__ == "__main__":
    main()
