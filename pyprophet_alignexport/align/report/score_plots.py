"""The charts of an alignment's link scores and of its search for tolerances."""

import numpy as np

from ...calibration.tolerance import Optimised
from ...core.arrays import Floats
from ...output.charts import FULL, Axis, Chart, Pen, scaled_decoys
from ...output.style import BLUE, ORANGE, RED

_TOLERANCE_LABELS = {"rt": "Retention-time tolerance (s)", "im": "Ion-mobility tolerance"}
_MAX_BINS = 60
_CURVE_POINTS = 300
_WIDE_RANGE = 20  # Beyond this ratio of its values, an axis is logarithmic.
_GAP = 16  # Between charts, in pixels.


def scores_chart(targets: Floats, decoys: Floats, links: int) -> Chart:
    """Draw the scores of target and decoy links. The `targets` may be a sample of all `links`."""
    both = np.concatenate([targets, decoys])
    ends = np.quantile(both, [0.001, 0.999])
    edges = np.histogram_bin_edges(np.clip(both, *ends), min(_MAX_BINS, len(both) // 4))
    target_counts, decoy_counts = (
        np.histogram(np.clip(scores, *ends), edges)[0].astype(np.float64) * (links / len(targets))
        for scores in (targets, decoys)
    )
    chart = Chart("Scores of the links", Axis("Link score"), Axis("Links", 0, kind="count"))
    chart.bars((edges[:-1], edges[1:]), (0, target_counts), Pen(BLUE, opacity=0.6), key="target links")
    chart.steps(edges, scaled_decoys(target_counts, decoy_counts), Pen(RED), key="decoy links, scaled")
    return chart


def yield_chart(qvalues: Floats, links: int, usual_cut: float) -> Chart:
    """Draw how many links each q-value accepts. The `qvalues` may be of a sample of all `links`."""
    cuts = np.linspace(0, qvalues.max(), _CURVE_POINTS)
    accepted = links / len(qvalues) * np.searchsorted(np.sort(qvalues), cuts, side="right")
    chart = Chart("Gain at each q-value", Axis("Alignment q-value", 0), Axis("Features", 0, kind="count"))
    chart.line(cuts, accepted, Pen(BLUE), key="recovered")
    chart.rule(x=usual_cut, key="the usual cut")
    return chart


def rounds_charts(search: Optimised) -> list[Chart]:
    """Draw each tolerance, and the merit, round by round."""
    series = {
        _TOLERANCE_LABELS[name]: [each.tolerances[name] for each in search.history]
        for name in search.tolerances
    }
    series["Merit"] = [each.merit for each in search.history]
    width = (FULL + _GAP) // len(series) - _GAP
    return [_rounds_chart(label, np.array(values), search.kept, width) for label, values in series.items()]


def _rounds_chart(label: str, values: Floats, kept: int, width: int) -> Chart:
    title = f"{label}: {values[kept]:.3g}"
    axis = Axis()
    if values.max() > _WIDE_RANGE * values.min() > 0:
        round_values = [digit * 10.0**power for power in range(-4, 5) for digit in (1, 3)]
        axis = Axis(ticks={np.log10(value): f"{value:g}" for value in round_values})
        values = np.log10(values)
    rounds = np.arange(len(values)) + 1
    chart = Chart(title, Axis("Round", kind="count"), axis, width=width, height=150)
    chart.line(rounds, values, Pen(BLUE))
    chart.dots(rounds, values, Pen(BLUE, 6))
    chart.dots(rounds[kept], values[kept], Pen(ORANGE, 12))
    return chart
