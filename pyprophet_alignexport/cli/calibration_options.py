"""The calibration's options, which `align`, `compare` and `align-ms1` share."""

from typing import get_args

import click

from ..calibration.settings import CalibrationSettings, Spacing
from .options import together

calibration_options = together(
    click.option(
        "--calibration_kernels",
        type=int,
        metavar="N",
        help="Local polynomials in each calibration curve; more can follow sharper bends.  "
        "[default: 6 for retention time, otherwise 2]",
    ),
    click.option(
        "--calibration_degree",
        default=CalibrationSettings.calibration_degree,
        show_default=True,
        metavar="[1|2]",
        help="Their degree: 1 for lines, 2 for parabolas.",
    ),
    click.option(
        "--calibration_spacing",
        type=click.Choice(get_args(Spacing)),
        default=CalibrationSettings.calibration_spacing,
        show_default=True,
        help="Give the kernels equal counts of points (density) or equal widths (uniform).",
    ),
)
