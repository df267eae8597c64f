"""The `align-ms1` command."""

import logging
from dataclasses import fields
from typing import Any

import click

from ..calibration.settings import CalibrationSettings
from ..ms1.settings import MatchSettings
from .options import calibration_options

logger = logging.getLogger(__name__)


@click.command("align-ms1", context_settings={"show_default": True})
@click.option("--reference", required=True, metavar="FILE", help="mzML or mzXML, gzipped or not.")
@click.option("--query", required=True, metavar="FILE", help="The run to put on the reference's time scale.")
@click.option("--out", required=True, metavar="FILE", help="The map: .tsv, .csv, .parquet, or - for stdout.")
@click.option("--plot", metavar="FILE", help="A picture of the matches and the curves: .png, .pdf or .svg.")
@click.option(
    "--query_length",
    type=float,
    metavar="SECONDS",
    help="When the query run ends.  [default: its last MS1 scan, found by an extra pass]",
)
@click.option(
    "--retentiontime_tol",
    default=MatchSettings.retentiontime_tol,
    metavar="SECONDS",
    help="How far a match may lie from the scan, with the reference stretched to the query's length. "
    "0 is no limit.",
)
@click.option(
    "--ms1_mass_range",
    type=(float, float),
    default=MatchSettings.ms1_mass_range,
    metavar="LOW HIGH",
    help="The m/z range to use.",
)
@click.option("--ms1_bin_tol", default=MatchSettings.ms1_bin_tol, help="The width of a bin, in m/z.")
@click.option(
    "--ms1_bin_offset", default=MatchSettings.ms1_bin_offset, help="Where a bin starts, from 0 to 1."
)
@calibration_options
def command(reference: str, query: str, out: str, plot: str | None, **options: Any) -> None:
    """Map one run's retention times onto another's, by their MS1 scans.

    It needs no identifications. `align --rt_map` takes the table.

    \b
    Example:
      alignexport align-ms1 --reference a.mzML --query b.mzML --out map.tsv --plot map.png
    """
    calibration = CalibrationSettings(
        **{each.name: options.pop(each.name) for each in fields(CalibrationSettings)}
    )
    settings = MatchSettings(**options)
    from ..jobs.align_ms1 import align_files
    from ..ms1.scans import silence_openms

    if not logger.isEnabledFor(logging.DEBUG):
        silence_openms()
    align_files(reference, query, settings, calibration, out=out, plot=plot)
