"""The link model's features: a candidate by itself, against its cell's other peak groups, and against the members."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats, Ints, ratio
from ..drift import Drift
from ..drift.window import Window
from ..read import Fragments
from ..records import Candidates, Evidence, Measures, OtherMembers
from .fragments import area_table, cosines, log_ratios
from .likeness import Likeness

# The features whose means over a track's members and links are features of the track.
TRAITS = ("score", "score_over_rivals", "level", "log_width", "unlike", "rt_distance")

# Until its members show otherwise, a precursor is as steady as three usual ones.
_PRIOR_MEMBERS = 3
_USUAL_DEVIATION = 0.9
_LEAST_DEVIATION = 0.3


@dataclass(frozen=True)
class Setting:
    """What is known of the cohort as a whole."""

    drift: Drift
    window: Window
    likeness: Likeness
    group_size: Ints  # By run: how many runs of its group are aligned.
    time_penalty: float


def describe(
    candidates: Candidates,
    measures: Measures,
    fragments: Fragments | None,
    subscores: dict[str, Floats],
    setting: Setting,
) -> Evidence:
    """Return a block's features, which are NaN where unknown. The first is a rough score to start from."""
    others = OtherMembers(candidates.track, candidates.run, candidates.is_member)
    loading = setting.drift.loading[candidates.run]
    areas = area_table(candidates.track, fragments)
    cosine = cosines(areas, candidates.track, others)
    unlike = np.log(1.001 - cosine)
    position = _position(candidates, measures, others, setting)
    # Where the distance from the library's time is unknown, so is the score without its penalty.
    score = measures.score + setting.time_penalty * measures.library_distance
    cell_score = measures.cell_score + setting.time_penalty * measures.cell_library_distance
    level = measures.log_intensity - loading
    members_level = others.mean(level)
    log_width = _log_width(candidates, measures, setting.drift)
    width_change = log_width - others.mean(log_width)
    features = {
        "rough_score": -position["rt_distance"]
        - np.nan_to_num(unlike)
        - np.nan_to_num(position["im_distance"]),
        **position,
        "unlike": unlike,
        **log_ratios(areas * np.exp(-loading)[:, None], others),
        "score": score,
        "level": level,
        "log_width": log_width,
        "width_change": width_change,
        "width_difference": np.abs(width_change),
        "level_change": level - members_level,
        "level_difference": np.abs(level - members_level),
        "score_over_rivals": score - cell_score,
        "level_over_rivals": measures.log_intensity - measures.cell_log_intensity,
        "members_unlike": np.where(others.count > 1, others.mean(unlike), np.nan),
        "members_score": others.mean(score),
        "members_level": members_level,
        "log_members": np.log(np.maximum(others.count, 1)),
        "members_share": others.count / (setting.group_size[candidates.run] - 1),
        "member_expected": setting.likeness.expected(candidates.track, candidates.run, candidates.is_member),
        **subscores,
    }
    return Evidence(
        features=np.array(list(features.values()), np.float32).T,
        traits=np.array([features[name] for name in TRAITS]).T,
        cosine=cosine,
    )


def _position(
    candidates: Candidates, measures: Measures, others: OtherMembers, setting: Setting
) -> dict[str, Floats]:
    """How unlikely the offsets are. A run with a doubtful curve gains little from a peak that is on time.

    With m other members, an offset's scale is the run's scatter times sqrt(1 + 1 / m). For `own_rt_distance`
    it is also multiplied by the track's unsteadiness: the geometric mean of 0.3 + |offset| / scatter over the
    members, and three more at 0.9.
    """
    tolerance = setting.window.rt
    scatter = setting.drift.rt_scatter
    # Where a map placed the run, nothing tells its scatter but the window.
    scatter = np.fmax(scatter, tolerance / np.where(np.isnan(scatter), 3, 50))[candidates.run]
    blur = np.sqrt(1 + 1 / np.maximum(others.count, 1))
    deviations = others.sum(np.log(_LEAST_DEVIATION + np.abs(candidates.rt_offset) / scatter))
    unsteadiness = np.exp(
        (deviations + _PRIOR_MEMBERS * np.log(_USUAL_DEVIATION)) / (others.count + _PRIOR_MEMBERS)
    )
    offset = candidates.rt_offset / tolerance
    im_scale = setting.drift.im_scatter[candidates.run] * blur
    return {
        "rt_distance": _surprise(offset, scatter * blur / tolerance),
        "own_rt_distance": _surprise(offset, scatter * blur * unsteadiness / tolerance),
        "im_distance": _surprise(ratio(measures.im_offset, im_scale), 1.0),
    }


def _surprise(offset: Floats, scale: Floats | float) -> Floats:
    """Minus the log density, but for a constant, of Student's t with 4 degrees of freedom."""
    return 2.5 * np.log1p((offset / scale) ** 2 / 4) + np.log(scale)


def _log_width(candidates: Candidates, measures: Measures, drift: Drift) -> Floats:
    """On the consensus scale, so that gradients of different lengths compare."""
    left = drift.calibrate_rt(candidates.run, candidates.rt - 0.5 * measures.width)
    right = drift.calibrate_rt(candidates.run, candidates.rt + 0.5 * measures.width)
    return np.log(np.where(right > left, right - left, np.nan))
