"""Place a run's MS1 scans on a reference run's time scale, one scan at a time.

The method follows Comet's real-time MS1 alignment. The robust line is an addition.
"""

import logging
import math
import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..calibration.lines import robust_intercept
from ..core.paths import StrPath
from .reference import MIN_PEAKS, Reference
from .scans import ScanFile
from .settings import MatchSettings
from .vectors import polarity_sign, seconds, to_vector

logger = logging.getLogger(__name__)

_MATCHES_KEPT = 250
_MATCHES_BEFORE_LINE = 10

_GivenScan = tuple[int, float, ArrayLike, ArrayLike] | tuple[int, float, ArrayLike, ArrayLike, int]


class MS1Match(NamedTuple):
    """The answer for one scan. Times are in seconds, on the reference's scale.

    Attributes
    ----------
    reference_scan, matched_rt, dot_product
        The most similar reference scan in the window; None, NaN and NaN if none there shares a bin.
    aligned_rt
        The value of a robust line through the last 250 matches. Until there are more than 10 matches
        it is `matched_rt`.
    """

    reference_scan: int | None
    matched_rt: float
    dot_product: float
    aligned_rt: float


class History:
    """A robust line through the last 250 pairs of query time and matched reference time."""

    def __init__(self) -> None:
        self._pairs = np.empty((2, _MATCHES_KEPT))
        self._count = 0

    def add(self, query_rt: float, matched_rt: float) -> None:
        self._pairs[:, :-1] = self._pairs[:, 1:]
        self._pairs[:, -1] = query_rt, matched_rt
        self._count += 1

    def aligned(self, query_rt: float, raw: float) -> float:
        """Return the line's value at `query_rt`, or `raw` until there are more than 10 matches."""
        if self._count <= _MATCHES_BEFORE_LINE:
            return raw
        x, y = self._pairs[:, -min(self._count, _MATCHES_KEPT) :]
        return robust_intercept(x - query_rt, y)


class MS1Aligner:
    """Align a stream of MS1 scans to a reference run. An aligner follows one run, in one thread.

    Parameters
    ----------
    reference
        An mzML or mzXML file, gzipped or not; or scans as (number, seconds, m/z, intensity).
        A scan may have its polarity, 1 or -1, as a fifth item. Scans with under 10 peaks in the mass
        range are left out.
    query_length
        The time, in seconds, at which the query run will end. None means when the reference does.
    retentiontime_tol
        With run lengths L and Q, a reference scan at r is a candidate for a query scan at t if
        ``abs(t - r * Q / L)`` is at most this. 0 is no limit.
    ms1_mass_range
        The lowest and highest m/z to use.
    ms1_bin_tol, ms1_bin_offset
        A peak falls in bin ``floor(mz / ms1_bin_tol + 1 - ms1_bin_offset)``.

    Raises
    ------
    OptionError, InputError
        For a setting that cannot work, and for a reference that is damaged or has no usable scan.

    Examples
    --------
    >>> mz, intensity = range(400, 410), [1] * 10
    >>> aligner = MS1Aligner([(1, 600, mz, intensity)], query_length=1800)
    >>> aligner.align(1790, mz, intensity).aligned_rt
    600.0
    """

    def __init__(
        self,
        reference: StrPath | Iterable[_GivenScan],
        *,
        query_length: float | None = MatchSettings.query_length,
        retentiontime_tol: float = MatchSettings.retentiontime_tol,
        ms1_mass_range: tuple[float, float] = MatchSettings.ms1_mass_range,
        ms1_bin_tol: float = MatchSettings.ms1_bin_tol,
        ms1_bin_offset: float = MatchSettings.ms1_bin_offset,
    ) -> None:
        self._settings = MatchSettings(
            query_length=query_length,
            retentiontime_tol=retentiontime_tol,
            ms1_mass_range=ms1_mass_range,
            ms1_bin_tol=ms1_bin_tol,
            ms1_bin_offset=ms1_bin_offset,
        )
        if isinstance(reference, str | os.PathLike):
            self._reference = Reference(self._settings, os.fspath(reference))
            ScanFile(Path(reference)).read(lambda scan: self._reference.add(*scan))
        else:
            self._reference = Reference(self._settings, "the reference")
            for scan in reference:
                self._reference.add(*scan)
        self._reference.finish()
        self._history = History()
        logger.info(
            "Reference: %s MS1 scans up to %.0f s; %s more, with under %d peaks, are left out.",
            f"{self._reference.kept:,}",
            self._reference.length,
            f"{self._reference.left_out:,}",
            MIN_PEAKS,
        )

    @property
    def reference_length(self) -> float:
        """The time of the reference's last MS1 scan, in seconds."""
        return self._reference.length

    def align(self, rt: float, mz: ArrayLike, intensity: ArrayLike, polarity: int = 0) -> MS1Match:
        """Answer for the query's next scan. A scan without a match adds nothing to the history.

        Parameters
        ----------
        rt
            The scan's time, in seconds.
        mz, intensity
            Its peaks, in any order.
        polarity
            1 for positive ions and -1 for negative ones: reference scans of the opposite polarity are
            then no candidates. 0 if it is not known.
        """
        rt = seconds(rt)
        vector = to_vector(mz, intensity, self._settings)
        scale = (self._settings.query_length or self.reference_length) / self.reference_length
        best = self._reference.best(vector, rt, polarity_sign(polarity), scale)
        if best is None:
            return MS1Match(None, math.nan, math.nan, self._history.aligned(rt, math.nan))
        number, matched_rt, dot_product = best
        self._history.add(rt, matched_rt)
        return MS1Match(number, matched_rt, dot_product, self._history.aligned(rt, matched_rt))

    def reset(self, *, query_length: float | None = None) -> None:
        """Forget the history, to follow another run.

        Parameters
        ----------
        query_length
            The time, in seconds, at which that run will end. None keeps the present value.
        """
        if query_length is not None:
            self._settings = replace(self._settings, query_length=query_length)
        self._history = History()


def reference_of(aligner: MS1Aligner) -> Reference:
    """Return an aligner's stored scans, which are no part of its public interface."""
    return aligner._reference
