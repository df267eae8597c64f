"""The `align` command."""

from pathlib import Path
from typing import Any

import click

from ..align.config import AlignConfig
from .options import calibration_options, input_option, resource_options, setting


@click.command("align")
@input_option
@click.option("--out", metavar="FILE", help="The alignment Parquet file to write, for `export --alignment`.")
@click.option("--in_place", is_flag=True, help="Store the alignment where `export` finds it by itself.")
@click.option("--force", is_flag=True, help="Replace the alignment that the input already has.")
@click.option("--report", metavar="FILE", help="An HTML page of drift curves, tolerances and scores.")
@setting(
    "max_rs_peakgroup_qvalue",
    "Peak groups under this q-value are confident. Give `export` the same value.",
    type=float,
)
@click.option(
    "--target_rt_tolerance",
    default=AlignConfig.target_rt_tolerance,
    help="Seconds, or up to 1 a share of the gradient.  [default: 0, automatic]",
)
@click.option(
    "--target_mobility_tolerance",
    default=AlignConfig.target_mobility_tolerance,
    help="In the file's unit of ion mobility.  [default: 0, automatic]",
)
@click.option(
    "--rt_map",
    type=(str, str, str),
    multiple=True,
    metavar="QUERY REFERENCE FILE",
    help="Place a run that has too few confident features: the names of the two runs that `align-ms1` "
    "was given, and the table that it wrote. May be repeated.",
)
@click.option(
    "--design", metavar="FILE", help="A table or SDRF file with a row for each run, for --align_within."
)
@click.option(
    "--align_within",
    metavar="COLUMN",
    help="Link only runs that agree in this column of the design, such as Fraction or Condition.",
)
@calibration_options
@setting("scheduler", "A Dask scheduler to read the input with.", metavar="ADDRESS")
@resource_options
def command(
    infile: tuple[Path, ...],
    out: str | None,
    in_place: bool,
    force: bool,
    report: str | None,
    **settings: Any,
) -> None:
    """Link peak groups across runs, so that `export` can recover the weak ones.

    It needs only the scored result file, and no chromatograms.

    \b
    Example:
      alignexport align --in data.osw --out links.parquet
      alignexport export tsv --in data.osw --alignment links.parquet --max_alignment_qvalue 0.05
    """
    if in_place == (out is not None):
        raise click.UsageError("Give either --out FILE or --in_place.")
    from ..jobs.align import aligning

    with aligning(infile, AlignConfig(**settings), out, in_place, force, report):
        pass
