"""Align one file to another, and write the table and the plot."""

import logging
from pathlib import Path

import numpy as np

from ..calibration.settings import CalibrationSettings
from ..core import progress
from ..core.errors import OptionError, held_in_memory
from ..core.paths import StrPath
from ..ms1.doubts import collapse, doubts
from ..ms1.rt_table import RTTable, map_run
from ..ms1.scans import check_format
from ..ms1.settings import MatchSettings
from ..output.arrow import write_arrow
from ..output.atomic import Outputs
from ..output.formats import is_named_csv, table_format

logger = logging.getLogger(__name__)

_PLOT_SUFFIXES = (".png", ".pdf", ".svg")


def align_files(
    reference: StrPath,
    query: StrPath,
    settings: MatchSettings,
    calibration: CalibrationSettings,
    *,
    out: StrPath,
    plot: StrPath | None = None,
) -> None:
    """Write the map from the times of `query` to those of `reference` to `out`, and its picture to `plot`."""
    if plot is not None and Path(plot).suffix.lower() not in _PLOT_SUFFIXES:
        raise OptionError(f"{plot}: a plot's name must end in one of {', '.join(_PLOT_SUFFIXES)}")
    for path in (reference, query):
        check_format(Path(path))
    advice = "give the job more, or narrow --ms1_mass_range"
    with Outputs([reference, query]) as outputs, held_in_memory("the reference's scans", advice):
        table_path = outputs.stage(out, table_format(out, csv=is_named_csv(out)))
        plot_path = None if plot is None else outputs.stage(plot)
        table = map_run(Path(reference), Path(query), settings, calibration)
        progress.step("Writing")
        write_arrow(table.to_arrow(), table_path, csv=is_named_csv(out))
        if plot_path:
            from ..ms1.plot import save_plot

            save_plot(table, Path(reference).name, Path(query).name, plot_path)
    progress.finish()
    _log_summary(table)


def _log_summary(table: RTTable) -> None:
    logger.info(
        "Query: %s of %s MS1 scans matched, with a median dot product of %.2f.",
        f"{table.matched.sum():,}",
        f"{len(table.matched):,}",
        np.nanmedian(table.dot_product),
    )
    if not collapse(table):
        logger.info(
            "Median shift (reference minus query): %+.1f s. Median distance of a match from the curve: %.1f s.",
            np.median((table.calibrated_rt - table.query_rt)[table.matched]).round(1) + 0.0,  # Not -0.0.
            np.median(np.abs(table.matched_rt - table.calibrated_rt)[table.matched]),
        )
    for doubt in doubts(table):
        logger.warning("%s", doubt)
