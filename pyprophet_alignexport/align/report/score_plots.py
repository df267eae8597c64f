"""The plots of an alignment's link scores and of its search for tolerances."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, ScalarFormatter

from ...calibration.tolerance import Optimised
from ...core.arrays import Floats
from ...output.figures import BLUE, GREY, ORANGE, new_figure, scaled_decoys

_TOLERANCE_LABELS = {"rt": "Retention-time tolerance (s)", "im": "Ion-mobility tolerance"}


def scores_plot(targets: Floats, decoys: Floats, qvalues: Floats, links: int, usual_cut: float) -> Figure:
    """Draw the scores of target and decoy links, and how many targets each q-value recovers.

    The `targets` may be a sample of all `links`. The decoys are scaled to the targets that score as low.
    """
    figure, (left, right) = new_figure(columns=2)
    both = np.concatenate([targets, decoys])
    bins = np.histogram_bin_edges(np.clip(both, *np.quantile(both, [0.001, 0.999])), min(60, len(both) // 4))
    per_target = links / len(targets)
    target_counts, decoy_counts = (
        per_target * np.histogram(np.clip(scores, bins[0], bins[-1]), bins)[0] for scores in (targets, decoys)
    )
    decoy_counts = scaled_decoys(target_counts, decoy_counts)
    left.stairs(target_counts, bins, fill=True, alpha=0.6, color=BLUE, label="Target links")
    left.stairs(decoy_counts, bins, fill=True, alpha=0.6, color=ORANGE, label="Decoy links, scaled")
    left.set(xlabel="Link score", ylabel="Links")
    left.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    left.set_ylim(0, 1.2 * left.get_ylim()[1])
    left.legend(frameon=False, ncols=2, loc="upper center")
    right.step(
        np.append(0, np.sort(qvalues)), per_target * np.arange(len(qvalues) + 1), where="post", color=BLUE
    )
    right.axvline(usual_cut, color=GREY, linestyle=":")
    right.set(xlabel="Alignment q-value", ylabel="Features recovered", xlim=(0, None), ylim=(0, None))
    right.xaxis.set_major_locator(MaxNLocator(5))
    return figure


def rounds_plot(search: Optimised) -> Figure:
    """Draw each tolerance, and the merit, round by round."""
    series = {
        _TOLERANCE_LABELS[name]: [each.tolerances[name] for each in search.history]
        for name in search.tolerances
    }
    series["Merit"] = [each.merit for each in search.history]
    figure, axes = new_figure(columns=len(series), height=2.6)
    for axis, (label, values) in zip(axes, series.items(), strict=True):
        axis.plot(range(1, len(values) + 1), values, "o-", color=BLUE, markersize=4)
        axis.plot(search.kept + 1, values[search.kept], "o", color=ORANGE, markersize=9)
        axis.set_xlabel("Round")
        axis.set_title(f"{label}: {values[search.kept]:.3g}", fontsize=10)
        axis.xaxis.set_major_locator(MaxNLocator(integer=True))
        if max(values) > 20 * min(values) > 0:
            axis.set_yscale("log")
            axis.yaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    return figure
