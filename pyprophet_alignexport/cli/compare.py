"""`alignexport compare`."""

import csv
from typing import Any

import click

from ..core.errors import OptionError
from .options import calibration_options, setting


def _dimension(text: str) -> list[str]:
    parts = [part.strip() for part in next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True))]
    if len(parts) != 3 or not all(parts):
        raise OptionError(f"--dim takes NAME,REF_COLUMN,ALT_COLUMN, such as mz,Library_MZ,2, not '{text}'")
    return parts


def _tolerances(texts: tuple[str, ...]) -> dict[str, str]:
    tolerances = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.rpartition("="))
        if not name:
            raise OptionError(f"--tolerance takes NAME=VALUE, such as mz=20ppm or rt=auto, not '{text}'")
        if name in tolerances:
            raise OptionError(f"--tolerance is given twice for '{name}'")
        tolerances[name] = value
    return tolerances


@click.command("compare")
@click.option("--ref", required=True, metavar="FILE", help="The reference table: TSV or CSV, gzipped or not.")
@click.option("--alt", required=True, metavar="FILE", help="The table whose rows are looked up in it.")
@click.option(
    "--dim",
    "dims",
    required=True,
    multiple=True,
    metavar="NAME,REF,ALT",
    help="A dimension: its name, and its column in each table, by header or by number from 1. Repeat it.",
)
@click.option(
    "--output", required=True, metavar="BASE", help="Writes BASE_table.tsv, BASE_stats.tsv and BASE_plot.png."
)
@click.option(
    "--tolerance",
    "tolerances",
    multiple=True,
    metavar="NAME=VALUE",
    help="The most that a pair may differ: in the column's unit (rt=0.5), in ppm (mz=20ppm), or auto. "
    "A dimension without one is z-scored.",
)
@click.option(
    "--calibrate", is_flag=True, help="First remove the drift in dimensions named mz, rt, mobility."
)
@calibration_options
@click.option("--one_to_one", is_flag=True, help="Use each reference row at most once, closest pairs first.")
@click.option("--ref-sep", metavar="SEP", help="The reference's separator, such as tab.  [default: detected]")
@click.option("--alt-sep", metavar="SEP", help="The alt table's separator.  [default: detected]")
@setting("escape_formulas", "Put an apostrophe before text that a spreadsheet would run as a formula.")
def command(
    ref: str, alt: str, dims: tuple[str, ...], output: str, tolerances: tuple[str, ...], **options: Any
) -> None:
    """Match two feature tables in several dimensions.

    Each row of --alt gets its nearest row of --ref.

    \b
    Example:
      alignexport compare --ref library.tsv --alt experimental.csv \\
        --dim mz,Library_MZ,Exp_MZ --dim rt,Library_RT,Exp_RT \\
        --tolerance mz=20ppm --tolerance rt=0.5 --output results
    """
    dimensions = [_dimension(text) for text in dims]
    by_name = _tolerances(tolerances)
    from ..jobs.compare import run_multidim_comparison

    run_multidim_comparison(ref, alt, dimensions, output, tolerances=by_name, **options)
