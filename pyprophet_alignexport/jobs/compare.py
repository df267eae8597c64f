"""Compare two tables in several dimensions, and write the pairs, their statistics and a plot."""

import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from ..calibration.settings import CalibrationSettings, Spacing, changed_settings
from ..compare.dimensions import check_dimensions, needs_drift
from ..compare.matching import Matching, match_sides
from ..compare.plot import write_plot
from ..compare.results import Stats, result_table, statistics, write_results
from ..compare.space import NO_ROW, RowNumbers
from ..compare.tables import read_side
from ..core.errors import OptionError, held_in_memory
from ..core.paths import StrPath, last_name
from ..output.atomic import Outputs

logger = logging.getLogger(__name__)

_SUFFIXES = ("_table.tsv", "_stats.tsv", "_plot.png")


@dataclass(frozen=True, eq=False)
class Comparison:
    """The result of `run_multidim_comparison`.

    Attributes
    ----------
    table
        The rows of ``_table.tsv`` as an Arrow table, without apostrophes. Frames' columns keep their
        types; files' columns are text.
    stats
        The values of ``_stats.tsv``, by metric.
    ref_rows
        For each alt row, the position (from 0) of its reference row, or -1 if it has none.
    """

    table: pa.Table
    stats: Stats
    ref_rows: RowNumbers


def run_multidim_comparison(
    ref_data: Any,
    alt_data: Any,
    dims: Sequence[Sequence[str | int]],
    output_base: StrPath,
    *,
    tolerances: Mapping[str, float | str] | None = None,
    calibrate: bool = False,
    one_to_one: bool = False,
    ref_sep: str | None = None,
    alt_sep: str | None = None,
    escape_formulas: bool = True,
    calibration_kernels: int | None = CalibrationSettings.calibration_kernels,
    calibration_degree: int = CalibrationSettings.calibration_degree,
    calibration_spacing: Spacing = CalibrationSettings.calibration_spacing,
) -> Comparison:
    """Give each row of `alt_data` its nearest row of `ref_data`. docs/compare.md has the details.

    Parameters
    ----------
    ref_data, alt_data
        A pandas, Polars or Arrow table, or the path of a text table.
    dims
        (name, reference column, alt column) for each dimension. A file's columns may be given by
        number, from 1. Dimensions are z-scored with the reference's mean and standard deviation.
    output_base
        ``_table.tsv``, ``_stats.tsv`` and ``_plot.png`` are added to it. All three appear, or none.
    tolerances
        By dimension name: a number in the column's unit, ``"20ppm"`` or ``"auto"``. Such a dimension is
        scaled by its tolerance, and rows that differ by more are no pair.
    calibrate
        First remove the drift in the dimensions named mz, rt and mobility.
    one_to_one
        Use each reference row at most once, the closest pairs first.
    ref_sep, alt_sep
        A file's separator, if it should not be detected.
    escape_formulas
        Put an apostrophe before text that a spreadsheet would run as a formula.
    calibration_kernels, calibration_degree, calibration_spacing
        The ``n_kernels``, ``degree`` and ``spacing`` of each `Calibration` that `calibrate` or an
        automatic tolerance fits.

    Raises
    ------
    InputError
        If a column is missing or holds text, or the tables show no drift that could be calibrated.
    OptionError
        For a dimension, tolerance or output name that cannot work.
    ResourceError
        If memory or disk space runs out.
    """
    dimensions = check_dimensions(dims, tolerances or {}, calibrate)
    settings = CalibrationSettings(
        calibration_kernels=calibration_kernels,
        calibration_degree=calibration_degree,
        calibration_spacing=calibration_spacing,
    )
    if not needs_drift(dimensions, calibrate):
        for name in changed_settings(settings):
            logger.warning("--%s is not used without --calibrate or an automatic --tolerance.", name)
    base = os.fspath(output_base)
    if last_name(base) in ("", ".", "..", "-"):
        raise OptionError(f"'{base}' cannot start the names of the three outputs; give one such as results")

    files = [data for data in (ref_data, alt_data) if isinstance(data, str | os.PathLike)]
    advice = "give the job more, or leave out columns or rows"
    with Outputs(files) as outputs, held_in_memory("both tables and their pairs", advice):
        table_path, stats_path, plot_path = (outputs.stage(base + suffix) for suffix in _SUFFIXES)
        ref = read_side(ref_data, [each.ref_column for each in dimensions], "ref_data", ref_sep)
        alt = read_side(alt_data, [each.alt_column for each in dimensions], "alt_data", alt_sep)
        matching = match_sides(ref, alt, dimensions, settings, calibrate=calibrate, one_to_one=one_to_one)

        ref_rows = np.full(alt.cells.num_rows, NO_ROW, dtype=np.intp)
        ref_rows[matching.alt_rows[matching.alt]] = matching.ref_rows[matching.ref]
        result = Comparison(
            result_table(ref, alt, matching, ref_rows), statistics(ref, alt, matching), ref_rows
        )
        _log(matching, result.stats)
        write_results(result.table, result.stats, table_path, stats_path, escape_formulas)
        write_plot(matching, plot_path)
    logger.info("Wrote %s.", ", ".join(base + suffix for suffix in _SUFFIXES))
    return result


def _log(matching: Matching, stats: Stats) -> None:
    for axis in matching.axes:
        unit = " ppm" if axis.ppm else ""
        parts = [f"tolerance {axis.scale:.4g}{unit}" if axis.bounded else "z-scored"]
        if fit := matching.calibrations.get(axis.name):
            unit = " ppm" if fit.quantity == "mz" else ""
            parts.append(
                f"calibrated on {fit.n_points_:,} pairs, "
                f"median correction {fit.median_correction_:+.3g}{unit}, "
                f"median residual {fit.median_residual_:.3g}{unit}"
            )
        logger.info("%s: %s.", axis.name, "; ".join(parts))
    counts = (
        "Alt Rows Matched",
        "Alt Rows",
        "Reference Rows Matched",
        "Reference Rows",
    )
    logger.info("Matched %s of %s alt rows to %s of %s reference rows.", *(f"{stats[c]:,}" for c in counts))
    if not len(matching.alt):
        logger.warning("No row has a partner within the tolerances; check the columns and their units.")
    elif not any(axis.bounded for axis in matching.axes):
        logger.info("Without --tolerance a row takes its nearest partner, however far away that is.")
