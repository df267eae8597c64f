"""``python -m benchmarks.cohort --runs 20 --precursors 10000 --layout osw --out DIR``"""

from dataclasses import fields
from pathlib import Path

import click

from . import LAYOUTS, Design, simulate, write, write_truth


def _design_options(command):
    for field in reversed(fields(Design)):
        if field.type is bool:
            command = click.option(f"--{field.name}/--no-{field.name}", default=field.default)(command)
        elif field.type in (int, float):
            command = click.option(f"--{field.name}", default=field.default)(command)
    return command


@click.command(context_settings={"show_default": True})
@click.option("--layout", "layouts", type=click.Choice(LAYOUTS), multiple=True, default=["osw"])
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), required=True)
@click.option("--digits", default=15, help="Of the sub-scores. Fewer make smaller Parquet files.")
@_design_options
def main(layouts: list[str], out: Path, digits: int, **settings) -> None:
    """Write OUT/cohort.LAYOUT and its truth. benchmarks/cohort/design.py explains the settings."""
    cohort = simulate(Design(**settings))
    for layout in layouts:
        click.echo(write(cohort, layout, out, digits=digits))
    write_truth(cohort, out)


if __name__ == "__main__":
    main()
