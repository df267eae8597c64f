"""Time the way from results to proteins, as whole processes: `export quant`, and an aligned MaxLFQ matrix.

``python -m benchmarks.quant_speed --folder DIR --size 1000 2000 --layout oswpqd --earlier CHECKOUT``
"""

import tempfile
from functools import partial
from pathlib import Path

import click

from .processes import cohort, in_turn, ours, set_page_cache

MATRIX = ("matrix", "--align", "--level", "protein", "--method", "maxlfq")


def from_the_same_start(path, cold, job):
    set_page_cache(path, holds=not cold)
    return job()


@click.command(context_settings={"show_default": True})
@click.option("--folder", type=click.Path(path_type=Path), required=True, help="Keeps the simulated cohorts.")
@click.option(
    "--size",
    "sizes",
    type=(int, int),
    multiple=True,
    default=[(1000, 2000)],
    help="Runs and precursors. Each precursor has five features in each run.",
)
@click.option("--layout", "layouts", multiple=True, default=["oswpqd", "osw"])
@click.option("--matrix/--no-matrix", default=True, help="Also time the MaxLFQ matrix.")
@click.option("--report", is_flag=True, help="Let the matrix have a report, as `export quant` always does.")
@click.option(
    "--earlier", type=click.Path(exists=True, path_type=Path), help="A checkout whose matrix to time too."
)
@click.option("--cold", is_flag=True, help="Start each job with the input out of the page cache.")
@click.option(
    "--digits", default=15, help="Of the sub-scores in a new cohort. With 2, Parquet is a third smaller."
)
@click.option("--rounds", default=1)
@click.option("--memory_limit", help="[default: none]")
def main(folder, sizes, layouts, matrix, report, earlier, cold, digits, rounds, memory_limit):
    for layout in layouts:
        for runs, precursors in sizes:
            path = cohort(folder, layout, runs, precursors, "--no-links", "--digits", digits)
            shared = ["--in", path, *(["--memory_limit", memory_limit] if memory_limit else [])]
            with tempfile.TemporaryDirectory() as name:
                outs = [
                    "--out",
                    Path(name, "matrix.tsv"),
                    *(["--report", Path(name, "a.html")] if report else []),
                ]
                jobs = {"export quant": partial(ours, "quant", *shared, "--out", Path(name, "results"))}
                if matrix:
                    jobs["matrix"] = partial(ours, *MATRIX, *shared, *outs)
                if earlier:
                    jobs["matrix, earlier"] = partial(ours, *MATRIX, *shared, *outs, checkout=earlier)
                costs = in_turn(
                    [partial(from_the_same_start, path, cold, job) for job in jobs.values()], rounds
                )
                for label, cost in zip(jobs, costs, strict=True):
                    click.echo(f"{layout:7} {runs:5} x {precursors:<6} {label:16} {cost}")


if __name__ == "__main__":
    main()
