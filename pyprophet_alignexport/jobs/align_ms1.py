"""Align one file to another, and write the table and the plot."""

import logging
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pyarrow as pa

from ..calibration.estimator import new_calibration
from ..calibration.settings import CalibrationSettings
from ..core import engine, progress
from ..core.errors import InputError, OptionError
from ..core.paths import StrPath
from ..core.resources import Resources
from ..ms1.aligner import MS1Aligner, MS1Match
from ..ms1.rt_table import RTTable
from ..ms1.scans import check_format, read_scans
from ..ms1.settings import Settings
from ..output.atomic import Outputs
from ..output.formats import is_named_csv, table_format
from ..output.tabular import Sheet, write_sheet

logger = logging.getLogger(__name__)

_PLOT_SUFFIXES = (".png", ".pdf", ".svg")
_MIN_MATCHES = 10
_DECIMALS = 5


def align_files(
    reference: StrPath,
    query: StrPath,
    settings: Settings,
    calibration: CalibrationSettings,
    *,
    out: StrPath,
    plot: StrPath | None = None,
) -> None:
    if plot is not None and Path(plot).suffix.lower() not in _PLOT_SUFFIXES:
        raise OptionError(f"{plot}: a plot's name must end in one of {', '.join(_PLOT_SUFFIXES)}")
    for path in (reference, query):
        check_format(Path(path))
    with Outputs([reference, query]) as outputs:
        table_path = outputs.stage(out, table_format(out, csv=is_named_csv(out)))
        plot_path = None if plot is None else outputs.stage(plot)
        table = _align(Path(reference), Path(query), settings, calibration)
        progress.step("Writing")
        _write(table, table_path)
        if plot_path:
            from ..ms1.plot import save_plot

            save_plot(table, Path(reference).name, Path(query).name, plot_path)
    progress.finish()
    _log_summary(table)


def _align(reference: Path, query: Path, settings: Settings, calibration: CalibrationSettings) -> RTTable:
    progress.step("Reading the reference")
    aligner = MS1Aligner(reference, **asdict(settings))
    length = settings.query_length
    if length is None:
        progress.step("Finding the query's length")
        length = _last_time(query)
        aligner.reset(query_length=length)

    progress.step("Matching scans")
    scans: list[tuple[int, float, MS1Match]] = []
    read_scans(query, lambda number, rt, *peaks: scans.append((number, rt, aligner.align(rt, *peaks))))
    numbers, times, matches = zip(*scans, strict=True)
    reference_scan, *found = zip(*matches, strict=True)
    query_rt, matched_rt, dot_product, aligned_rt = map(np.array, (times, *found))

    matched = ~np.isnan(matched_rt)
    if matched.sum() < _MIN_MATCHES:
        raise InputError(
            f"{query}: only {matched.sum()} of its {len(scans):,} MS1 scans have a match, and a map "
            f"needs {_MIN_MATCHES}; check --query_length (seconds), --retentiontime_tol and --ms1_mass_range"
        )
    return RTTable(
        query_scan=list(numbers),
        query_rt=query_rt,
        reference_scan=list(reference_scan),
        matched_rt=matched_rt,
        dot_product=dot_product,
        aligned_rt=aligned_rt,
        calibrated_rt=new_calibration("rt", calibration)
        .fit(query_rt[matched], matched_rt[matched])
        .predict(query_rt),
        scale=length / aligner.reference_length,
        tolerance=settings.retentiontime_tol or np.inf,
    )


def _last_time(path: Path) -> float:
    times: list[float] = []
    read_scans(path, lambda number, rt, *peaks: times.append(rt), peaks=False)
    if not max(times):
        raise InputError(f"{path}: all its MS1 scans have the retention time 0")
    return max(times)


def _write(table: RTTable, path: Path) -> None:
    columns = {
        name: pa.array(values, pa.int64())
        if isinstance(values, list)
        else pa.array(values.round(_DECIMALS), mask=np.isnan(values))
        for name, values in table.columns().items()
    }
    with engine.start(Resources()) as session:
        session.table_from_arrow("scans", pa.table({**columns, "place": np.arange(len(table.query_rt))}))
        sheet = Sheet("scans", [(name, name) for name in columns], "place")
        write_sheet(session, sheet, path, csv=is_named_csv(path))


def _log_summary(table: RTTable) -> None:
    matched = ~np.isnan(table.matched_rt)
    residuals = np.abs(table.matched_rt - table.calibrated_rt)[matched]
    logger.info(
        "Query: %s of %s MS1 scans matched, with a median dot product of %.2f.",
        f"{matched.sum():,}",
        f"{len(matched):,}",
        np.nanmedian(table.dot_product),
    )
    logger.info(
        "Median shift (reference minus query): %+.1f s. Median distance of a match from the curve: %.1f s.",
        np.median((table.calibrated_rt - table.query_rt)[matched]),
        np.median(residuals),
    )
    for doubt in table.doubts():
        logger.warning("%s", doubt)
