"""Align a whole file to another: a row for each query scan, and a smooth map through the matches."""

import logging
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from ..calibration.estimator import new_calibration, warn_of_fewer_kernels
from ..calibration.settings import CalibrationSettings
from ..core import progress
from ..core.arrays import Flags, Floats
from ..core.errors import InputError
from .aligner import MS1Aligner, MS1Match, reference_of
from .reference import Reference
from .scans import POLARITY_NAMES, Scan, ScanFile
from .settings import MatchSettings

logger = logging.getLogger(__name__)

_MIN_MATCHES = 10
_DECIMALS = 5


@dataclass(frozen=True, kw_only=True)
class RTTable:
    """The columns of the output, which docs/compare.md explains, and how they came about."""

    query_scan: list[int]
    query_rt: Floats
    reference_scan: list[int | None]
    matched_rt: Floats
    dot_product: Floats
    aligned_rt: Floats
    calibrated_rt: Floats
    comparable: Flags  # By row: whether the reference has scans of this one's polarity.
    reference_rt: Floats  # The times of all reference scans that could be matched, ascending.
    scale: float  # The query's length over the reference's.
    tolerance: float  # Half the window's width, in the query's seconds; infinite for no limit.

    @property
    def matched(self) -> Flags:
        return ~np.isnan(self.matched_rt)

    def to_arrow(self) -> pa.Table:
        def rounded(values: Floats) -> pa.Array:
            return pa.array(values.round(_DECIMALS), mask=np.isnan(values))

        return pa.table(
            {
                "query_scan": pa.array(self.query_scan, pa.int64()),
                "query_rt": rounded(self.query_rt),
                "reference_scan": pa.array(self.reference_scan, pa.int64()),
                "matched_rt": rounded(self.matched_rt),
                "dot_product": rounded(self.dot_product),
                "aligned_rt": rounded(self.aligned_rt),
                "calibrated_rt": rounded(self.calibrated_rt),
            }
        )


def map_run(
    reference_path: Path, query_path: Path, settings: MatchSettings, calibration: CalibrationSettings
) -> RTTable:
    """Match every MS1 scan of the query to the reference, and fit a calibration to the matches."""
    query = ScanFile(query_path)
    progress.step("Reading the reference")
    aligner = MS1Aligner(reference_path, **asdict(settings))
    reference = reference_of(aligner)
    length = settings.query_length
    if length is None:
        progress.step("Finding the query's length")
        length = _last_time(query)
        aligner.reset(query_length=length)

    progress.step("Matching scans")
    rows: list[tuple[int, float, int, MS1Match]] = []

    def match(scan: Scan) -> None:
        found = aligner.align(scan.rt, scan.mz, scan.intensity, scan.polarity)
        rows.append((scan.number, scan.rt, scan.polarity, found))

    query.read(match)
    numbers, times, polarities, matches = zip(*rows, strict=True)
    reference_scan, *measures = zip(*matches, strict=True)
    query_rt, matched_rt, dot_product, aligned_rt = map(np.array, (times, *measures))
    comparable = _comparable(query_path, polarities, reference)
    matched = ~np.isnan(matched_rt)
    _check_enough(query_path, int(comparable.sum()), int(matched.sum()))

    curve = new_calibration("rt", calibration).fit(query_rt[matched], matched_rt[matched])
    warn_of_fewer_kernels(curve, "the map")
    return RTTable(
        query_scan=list(numbers),
        query_rt=query_rt,
        reference_scan=list(reference_scan),
        matched_rt=matched_rt,
        dot_product=dot_product,
        aligned_rt=aligned_rt,
        calibrated_rt=curve.predict(query_rt),
        comparable=comparable,
        reference_rt=reference.times(),
        scale=length / reference.length,
        tolerance=settings.retentiontime_tol or np.inf,
    )


def _last_time(file: ScanFile) -> float:
    times: list[float] = []
    file.read(lambda scan: times.append(scan.rt), peaks=False)
    if not max(times):
        raise InputError(f"{file.path}: all its MS1 scans have the retention time 0")
    return max(times)


def _comparable(path: Path, polarities: tuple[int, ...], reference: Reference) -> Flags:
    """Flag the scans whose polarity the reference has, and say what becomes of the others."""
    comparable = np.array([reference.has_polarity(polarity) for polarity in polarities])
    if not comparable.all():
        lacking = POLARITY_NAMES[polarities[comparable.argmin()]]
        if not comparable.any():
            raise InputError(
                f"{path}: all its MS1 scans are {lacking}, and the reference has none of that polarity"
            )
        logger.warning(
            "%s: its %s %s scans are not matched, as the reference has none of that polarity. "
            "They get their times from the map of the others.",
            *(path, f"{np.count_nonzero(~comparable):,}", lacking),
        )
    return comparable


def _check_enough(path: Path, scans: int, matches: int) -> None:
    if scans < _MIN_MATCHES:
        raise InputError(
            f"{path}: is too short to align: it has {scans} MS1 scan(s) to match, and a map needs {_MIN_MATCHES}"
        )
    if matches < _MIN_MATCHES:
        raise InputError(
            f"{path}: only {matches} of its {scans:,} MS1 scans have a match, and a map needs {_MIN_MATCHES}; "
            "check --query_length (seconds), --retentiontime_tol and --ms1_mass_range"
        )
