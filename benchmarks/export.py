"""Time the exports beside stock PyProphet: ``python -m benchmarks.export --work FOLDER``."""

import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path

import click

from .processes import Cost, cohort, in_turn, measure, ours

PROTEINS = ("matrix", "--level", "protein")
OFF = "--no-use_alignment"


def side_by_side(label: str, path: Path, work: Path, *job: str, repeats: int) -> None:
    timed = partial(ours, *job, "--in", path, "--out", work / "ours.tsv", repeats=3)
    timed_stock = partial(measure, "benchmarks.stock", *job, "--in", path, "--out", work / "stock.tsv")
    mine, stock = in_turn([timed, timed_stock], repeats)
    # PyProphet recovers more, as a link may take a decoy's score, so its protein values differ then.
    if job[0] == "tsv" or OFF in job:
        strict = ["--same_rows"] * (OFF in job and path.suffix == ".osw")
        measure("benchmarks.agreement", work / "ours.tsv", work / "stock.tsv", *strict)
    ratios = f"{stock.seconds / mine.seconds:5.1f} times faster, {mine.megabytes / stock.megabytes:4.0%} of the memory"
    click.echo(f"{label:<40}{mine}   PyProphet {stock}   {ratios}")


@click.command(context_settings={"show_default": True})
@click.option(
    "--work", type=click.Path(file_okay=False, path_type=Path), required=True, help="Keeps the cohorts."
)
@click.option("--runs", default=20)
@click.option("--precursors", default=10_000)
@click.option("--repeats", default=3, help="Of PyProphet's export. Ours runs three times before each.")
@click.option("--real", type=click.Path(exists=True, path_type=Path), help="An OSW file to time too.")
def main(work: Path, runs: int, precursors: int, repeats: int, real: Path | None) -> None:
    """Print times, peak memory and ratios. It stops if the two programs' results disagree."""
    work = work.resolve()
    osw = cohort(work, "osw", runs, precursors)
    measure("benchmarks.floor", osw)  # Warms the page cache.
    side_by_side("OSW, table", osw, work, "tsv", repeats=repeats)

    def table_from(path: Path, *options: str) -> Callable[[], Cost]:
        return partial(ours, "tsv", *options, "--in", path, "--out", work / "ours.tsv")

    table, floor = in_turn([table_from(osw), partial(measure, "benchmarks.floor", osw)], 3 * repeats)
    click.echo(
        f"{'OSW, floor':<40}{floor}   the table {table}   {table.seconds / floor.seconds:.2f} times the floor"
    )
    side_by_side("OSW, protein matrix", osw, work, *PROTEINS, repeats=repeats)
    side_by_side("OSW, protein matrix, no alignment", osw, work, *PROTEINS, OFF, repeats=repeats)
    paths = {layout: cohort(work, layout, runs, precursors) for layout in ("osw", "parquet", "oswpqd")}
    for layout, path in paths.items():
        side_by_side(f"{layout}, table, no alignment", path, work, "tsv", OFF, repeats=repeats)
    for label, options in (("table", []), ("table, no alignment", [OFF])):
        costs = in_turn([table_from(path, *options) for path in paths.values()], 3 * repeats)
        for layout, cost in zip(paths, costs, strict=True):
            share = f"{cost.seconds / costs[0].seconds:.2f} times the time from OSW"
            click.echo(f"{f'{layout}, {label}, in turn':<40}{cost}   {share}")
    if real:
        copy = Path(shutil.copyfile(real, work / real.name))  # PyProphet may add indexes to its input.
        side_by_side(f"{real.name}, table", copy, work, "tsv", repeats=repeats)


if __name__ == "__main__":
    main()
