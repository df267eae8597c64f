"""Describe each candidate: by itself, against its rivals in the cell, and against its precursor's members."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Arrays, Floats, Ints, ratio
from .drift import Drift
from .fragments import area_table, cosines, log_ratios
from .likeness import Likeness
from .members import OtherMembers
from .window import Window

# Until its members show otherwise, a precursor is as steady as three usual ones.
_PRIOR_MEMBERS, _USUAL_DEVIATION, _LEAST_DEVIATION = 3, 0.9, 0.3


@dataclass(frozen=True)
class Setting:
    """What is known of the cohort as a whole.

    Attributes
    ----------
    group_size
        By run: how many runs of its group are aligned.
    time_penalty
        The MS2 score that is lost for each second from the library's time. Where that distance is unknown, so
        is the score without its penalty.
    """

    drift: Drift
    window: Window
    likeness: Likeness
    group_size: Ints
    time_penalty: float


def describe(candidates: Arrays, fragments: Arrays, setting: Setting) -> tuple[Arrays, Floats]:
    """Return a block's evidence, which is NaN where unknown, and each candidate's fragment cosine.

    The first column is a rough score. Nothing here may tell where a decoy was before it was moved.
    """
    others, run = OtherMembers(candidates), candidates["run"]
    loading = setting.drift.loading[run]
    areas = area_table(candidates["owner"], fragments)
    cosine = cosines(areas, candidates["owner"], others)
    unlike, position = np.log(1.001 - cosine), _position(candidates, others, setting)
    rough = -position["rt_distance"] - np.nan_to_num(unlike) - np.nan_to_num(position["im_distance"])

    score = candidates["score"] + setting.time_penalty * candidates["library_distance"]
    cell_score = candidates["cell_score"] + setting.time_penalty * candidates["cell_library_distance"]
    level, log_width = candidates["log_intensity"] - loading, _log_width(candidates, setting.drift)
    usual_level, width_change = others.mean(level), log_width - others.mean(log_width)
    return {
        "rough_score": rough,
        **position,
        "unlike": unlike,
        **log_ratios(areas * np.exp(-loading)[:, None], others),
        "score": score,
        "level": level,
        "log_width": log_width,
        "width_change": width_change,
        "width_difference": np.abs(width_change),
        "level_change": level - usual_level,
        "level_difference": np.abs(level - usual_level),
        "score_over_rivals": score - cell_score,
        "level_over_rivals": candidates["log_intensity"] - candidates["cell_log_intensity"],
        "members_unlike": np.where(others.count > 1, others.mean(unlike), np.nan),
        "members_score": others.mean(score),
        "members_level": usual_level,
        "log_members": np.log(np.maximum(others.count, 1)),
        "members_share": others.count / (setting.group_size[run] - 1),
        "member_expected": setting.likeness.expected(candidates),
    }, cosine


def _position(candidates: Arrays, others: OtherMembers, setting: Setting) -> Arrays:
    """How unlikely the offsets are. A run with a doubtful curve gains little from a peak that is on time."""
    drift, window, run = setting.drift, setting.window, candidates["run"]
    blur = np.sqrt(1 + 1 / np.maximum(others.count, 1))
    # Where a map placed the run, nothing tells its scatter but the window.
    scatter = np.fmax(drift.rt.scatter, window.rt / np.where(np.isnan(drift.rt.scatter), 3, 50))[run]
    offset = candidates["rt_offset"]
    deviations = others.sum(np.log(_LEAST_DEVIATION + np.abs(offset) / scatter))
    unsteadiness = np.exp(
        (deviations + _PRIOR_MEMBERS * np.log(_USUAL_DEVIATION)) / (others.count + _PRIOR_MEMBERS)
    )
    return {
        "rt_distance": _surprise(offset / window.rt, scatter * blur / window.rt),
        "own_rt_distance": _surprise(offset / window.rt, scatter * blur * unsteadiness / window.rt),
        "im_distance": _surprise(ratio(candidates["im_offset"], drift.im.scatter[run] * blur), 1.0),
    }


def _surprise(offset: Floats, scale: Floats | float) -> Floats:
    """Minus the log density, but for a constant, of Student's t with 4 degrees of freedom."""
    surprise: Floats = 2.5 * np.log1p((offset / scale) ** 2 / 4) + np.log(scale)
    return surprise


def _log_width(candidates: Arrays, drift: Drift) -> Floats:
    """On the consensus scale, so that gradients of different lengths compare."""
    left, right = (
        drift.rt.calibrate(candidates["run"], candidates["rt"] + side * candidates["width"])
        for side in (-0.5, 0.5)
    )
    return np.log(np.where(right > left, right - left, np.nan))
