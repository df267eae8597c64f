"""The tolerances within which a peak group is a candidate, optimised on the confident features."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..calibration.tolerance import Optimised, Tolerance, optimise_tolerances
from ..core.arrays import Arrays, Flags, Floats, Ints, take, uniform_by_id
from ..core.errors import InputError
from .anchors import MIN_ANCHORS, rivals_of
from .config import AlignConfig
from .drift import Drift
from .errors import TooSmallToAlign
from .peaks import Peaks

logger = logging.getLogger(__name__)

_MAX_ANCHORS = 56_000  # The batch plan's first three batches.
# A wrong candidate is only a risk, since scoring rejects most; a peak outside the window is a sure loss.
_COST_OF_A_RIVAL = 0.1
# In standard deviations. Wrong anchors lie anywhere, and a window that tried to hold them would hold all.
_WRONG_ANCHOR = 8
# In standard deviations. The wider the window, the less the decoys beside it resemble the wrong peaks in it.
_WIDEST = 5
_NO_SCATTER = 1e-6  # Of the gradient: the runs are copies of each other.
_WEAK_PEAKS_MARGIN = 1.25  # The apex of a weak peak is less certain than an anchor's.


@dataclass(frozen=True)
class Window:
    """Greatest distances on the consensus scale. `im` is infinite if mobility plays no part."""

    rt: float
    im: float = math.inf
    search: Optimised | None = None

    def holds(self, rt_offset: Floats, im_offset: Floats) -> Flags:
        """A missing mobility excludes nothing."""
        return (np.abs(rt_offset) <= self.rt) & ~(np.abs(im_offset) > self.im)


def find_window(peaks: Peaks, drift: Drift, config: AlignConfig) -> Window:
    """Return the window that holds most anchors and few of their rivals, or the one that `config` asks for."""
    rows = np.flatnonzero(np.abs(drift.rt.residual) <= _WRONG_ANCHOR * (drift.rt.usual_scatter or np.inf))
    rows = np.sort(rows[np.argsort(uniform_by_id(drift.anchors["feature_id"][rows], 0))[:_MAX_ANCHORS]])
    times = drift.rt.calibrate(drift.anchors["run"], drift.anchors["rt"])
    gradient = float(np.nanmax(times) - np.nanmin(times))
    if gradient < 1e-6:
        raise InputError(f"{peaks.path}: its confident features all have the same retention time")
    has_mobility = np.count_nonzero(drift.im.residual[rows] ** 2 > 0) >= MIN_ANCHORS
    if config.target_mobility_tolerance and not has_mobility:
        logger.warning("--target_mobility_tolerance is not used: the runs share no ion mobilities.")
    if len(rows) < MIN_ANCHORS:
        return _unoptimised(peaks, drift.anchors, config.target_rt_tolerance, gradient)

    axes = {"rt": drift.rt, "im": drift.im}
    tolerances = {"rt": Tolerance("rt", config.target_rt_tolerance)}
    if has_mobility:
        # A tenth of the usual mobility is AlphaDIA's 0.1 1/K0, and holds for drift times too.
        start = 0.1 * max(1.0, float(np.nanmedian(drift.im.expected[rows])))
        tolerances["im"] = Tolerance("mobility", config.target_mobility_tolerance, start)
    rivals = rivals_of(peaks, take(drift.anchors, rows))
    offsets = [
        axis.calibrate(rivals["run"], rivals[name]) - axis.expected[rows][rivals["anchor"]]
        for name, axis in axes.items()
    ]

    def match(batch: Ints, widths: Mapping[str, float], _: object) -> Arrays:
        """The runs are calibrated already, so the optimiser's own calibrations only measure the residuals."""
        window, asked = Window(widths["rt"], widths.get("im", math.inf)), rows[batch]
        found = asked[window.holds(drift.rt.residual[asked], drift.im.residual[asked])]
        seen = np.count_nonzero(np.isin(rivals["anchor"][window.holds(*offsets)], batch))
        # A file with only the best peak groups shows no rivals. Reckon with one, anywhere in the gradient.
        unseen = len(batch) * 2 * window.rt / gradient
        matches: Arrays = {"rivals": np.array([max(seen, unseen)])}
        for name, axis in axes.items():
            matches[f"{name}_expected"] = axis.expected[found]
            matches[f"{name}_observed"] = axis.expected[found] + axis.residual[found]
        return matches

    def merit(matches: Arrays, searched: int) -> float:
        return (len(matches["rt_observed"]) - _COST_OF_A_RIVAL * float(matches["rivals"][0])) / searched

    try:
        search = optimise_tolerances(match, tolerances, len(rows), gradient=gradient, merit=merit)
    except InputError as error:
        raise TooSmallToAlign(f"{peaks.path}: {error}") from error
    widths = {
        name: width if tolerances[name].target else _WEAK_PEAKS_MARGIN * width
        for name, width in search.tolerances.items()
    }
    if not config.target_rt_tolerance and drift.rt.usual_scatter > _NO_SCATTER * gradient:
        widths["rt"] = min(widths["rt"], _WIDEST * drift.rt.usual_scatter)
    return Window(widths["rt"], widths.get("im", math.inf), search)


def _unoptimised(peaks: Peaks, anchors: Arrays, target: float, gradient: float) -> Window:
    """With one calibrated run and the rest placed by maps, there are no residuals to learn from."""
    if target:
        return Window(target * gradient if target <= 1 else target)
    widths = anchors["width"]
    if not (widths > 0).any():
        raise TooSmallToAlign(
            f"{peaks.path}: too few shared features to find a tolerance; set --target_rt_tolerance"
        )
    logger.warning("Too few shared features to optimise the tolerance, so it is the median peak width.")
    return Window(float(np.median(widths[widths > 0])))
