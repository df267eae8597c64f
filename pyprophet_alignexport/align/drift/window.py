"""The tolerances within which a peak group is a candidate, optimised on the anchors."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...calibration.rounds import Matches
from ...calibration.tolerance import Optimised, Tolerance, optimise_tolerances
from ...core.arrays import Flags, Floats, Ints
from ...core.errors import InputError, TooSmallToAlign
from ..config import AlignConfig
from ..read import Cohort
from ..records import Draw, Peaks
from .anchors import MIN_ANCHORS, find_rivals
from .consensus import Consensus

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


def find_window(cohort: Cohort, anchors: Peaks, rt: Consensus, im: Consensus, config: AlignConfig) -> Window:
    """Return the window that holds most anchors and few of their rivals, or the one that `config` asks for.

    It maximises  merit = (anchors in the window - 0.1 rivals in it) / anchors.  An automatic tolerance is then
    widened by a quarter, but in time to at most five times the usual scatter.
    """
    rows = np.flatnonzero(np.abs(rt.residual) <= _WRONG_ANCHOR * (rt.usual_scatter or np.inf))
    rows = np.sort(rows[np.argsort(Draw.WINDOW_ANCHORS.uniform(anchors.feature_id[rows]))[:_MAX_ANCHORS]])
    times = rt.calibrate(anchors.run, anchors.rt)
    gradient = float(np.nanmax(times) - np.nanmin(times))
    if gradient < 1e-6:
        raise TooSmallToAlign(f"{cohort.path}: its confident features all have the same retention time")
    has_mobility = np.count_nonzero(im.residual[rows] ** 2 > 0) >= MIN_ANCHORS
    if config.target_mobility_tolerance and not has_mobility:
        logger.warning("--target_mobility_tolerance is not used: the runs share no ion mobilities.")
    if len(rows) < MIN_ANCHORS:
        return _unoptimised(cohort, anchors, config.target_rt_tolerance, gradient)

    tolerances = {"rt": Tolerance("rt", config.target_rt_tolerance)}
    if has_mobility:
        # A tenth of the usual mobility is AlphaDIA's 0.1 1/K0, and holds for drift times too.
        start = 0.1 * max(1.0, float(np.nanmedian(im.expected[rows])))
        tolerances["im"] = Tolerance("mobility", config.target_mobility_tolerance, start)
    rivals = find_rivals(cohort, anchors[rows])
    rival_rt_offset = rt.calibrate(rivals.run, rivals.rt) - rt.expected[rows][rivals.anchor]
    rival_im_offset = im.calibrate(rivals.run, rivals.im) - im.expected[rows][rivals.anchor]

    def match(batch: Ints, widths: Mapping[str, float], _: object) -> Matches:
        """The runs are calibrated already, so the optimiser's own calibrations only measure the residuals."""
        window = Window(widths["rt"], widths.get("im", math.inf))
        asked = rows[batch]
        found = asked[window.holds(rt.residual[asked], im.residual[asked])]
        n_seen = np.count_nonzero(
            np.isin(rivals.anchor[window.holds(rival_rt_offset, rival_im_offset)], batch)
        )
        # A file with only the best peak groups shows no rivals. Reckon with one, anywhere in the gradient.
        n_unseen = len(batch) * 2 * window.rt / gradient
        return {
            "rt_expected": rt.expected[found],
            "rt_observed": rt.expected[found] + rt.residual[found],
            "im_expected": im.expected[found],
            "im_observed": im.expected[found] + im.residual[found],
            "n_rivals": max(n_seen, n_unseen),
        }

    def merit(matches: Matches, n_searched: int) -> float:
        return (len(matches["rt_observed"]) - _COST_OF_A_RIVAL * matches["n_rivals"]) / n_searched

    try:
        search = optimise_tolerances(match, tolerances, len(rows), gradient=gradient, merit=merit)
    except InputError as error:
        raise TooSmallToAlign(f"{cohort.path}: {error}") from error
    widths = {
        name: width if tolerances[name].target else _WEAK_PEAKS_MARGIN * width
        for name, width in search.tolerances.items()
    }
    if not config.target_rt_tolerance and rt.usual_scatter > _NO_SCATTER * gradient:
        widths["rt"] = min(widths["rt"], _WIDEST * rt.usual_scatter)
    return Window(widths["rt"], widths.get("im", math.inf), search)


def _unoptimised(cohort: Cohort, anchors: Peaks, target: float, gradient: float) -> Window:
    """With one calibrated run and the rest placed by maps, there are no residuals to learn from."""
    if target:
        return Window(target * gradient if target <= 1 else target)
    widths = anchors.width[anchors.width > 0]
    if not len(widths):
        raise TooSmallToAlign(
            f"{cohort.path}: too few shared features to find a tolerance; set --target_rt_tolerance"
        )
    logger.warning("Too few shared features to optimise the tolerance, so it is the median peak width.")
    return Window(float(np.median(widths)))
