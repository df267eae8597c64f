"""Time the way from results to a recovered protein matrix, as whole processes.

``python -m benchmarks.align_speed --folder DIR --size 1000 2000 --layout oswpqd --earlier CHECKOUT``
"""

import tempfile
from dataclasses import astuple
from functools import partial
from pathlib import Path

import click

from .processes import Cost, cohort, in_turn, measure, set_page_cache

PROGRAM = "pyprophet_alignexport"
MATRIX = ("export", "matrix", "--level", "protein", "--method", "maxlfq")


def from_the_same_start(path, cold, job):
    set_page_cache(path, holds=not cold)
    return job()


def one_command(shared, folder):
    return measure(PROGRAM, *MATRIX, "--align", *shared, "--out", folder / "matrix.tsv")


def two_commands(shared, folder, checkout):
    links = folder / "links.parquet"
    recovery = ("--alignment", links, "--max_alignment_qvalue", 0.05)
    costs = [
        measure(PROGRAM, "align", *shared, "--out", links, checkout=checkout),
        measure(PROGRAM, *MATRIX, *recovery, *shared, "--out", folder / "matrix.tsv", checkout=checkout),
    ]
    seconds, cpu_seconds, megabytes = zip(*map(astuple, costs), strict=True)
    return Cost(sum(seconds), sum(cpu_seconds), max(megabytes))


def align_alone(shared, folder):
    return measure(PROGRAM, "align", *shared, "--out", folder / "links.parquet")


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
@click.option("--earlier", type=click.Path(exists=True, path_type=Path), help="A checkout to compare with.")
@click.option("--alone", is_flag=True, help="Also time `align` by itself.")
@click.option("--cold", is_flag=True, help="Start each job with the input out of the page cache.")
@click.option(
    "--digits", default=15, help="Of the sub-scores in a new cohort. With 2, Parquet is a third smaller."
)
@click.option("--rounds", default=1)
@click.option("--memory_limit", default="1GB")
def main(folder, sizes, layouts, earlier, alone, cold, digits, rounds, memory_limit):
    for layout in layouts:
        for runs, precursors in sizes:
            path = cohort(folder, layout, runs, precursors, "--no-links", "--digits", digits)
            shared = ("--in", path, "--memory_limit", memory_limit)
            with tempfile.TemporaryDirectory() as name:
                jobs = {"export matrix --align": partial(one_command, shared, Path(name))}
                if alone:
                    jobs["align"] = partial(align_alone, shared, Path(name))
                if earlier:
                    jobs["earlier, two commands"] = partial(two_commands, shared, Path(name), earlier)
                for label, cost in zip(
                    jobs,
                    in_turn([partial(from_the_same_start, path, cold, job) for job in jobs.values()], rounds),
                    strict=True,
                ):
                    click.echo(f"{layout:7} {runs:5} x {precursors:<6} {label:22} {cost}")


if __name__ == "__main__":
    main()
