"""The charts of an alignment: the runs' drift, the links' scores, and the search for tolerances.

A run has the same colour, line and name in each.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...calibration.tolerance import Optimised
from ...core.arrays import Floats
from ...output.charts import FULL, QUARTER, Axis, Chart, Dash, Pen, scaled_decoys
from ...output.style import BLACK, BLUE, COLOURS, GREY, ORANGE, PALE, RED, shortened, telling_parts
from ..drift import RunFit

_DASHES: tuple[Dash, ...] = ("solid", "dashed", "dotted")
_DISTINCT_RUNS = len(COLOURS) * len(_DASHES)
_CURVE_POINTS = 60
_MAX_ANCHORS = 400  # In a panel.
_TITLE_LETTERS = 26
_TIME = Axis("Consensus time (s)")
_TOLERANCE_LABELS = {"rt": "Retention-time tolerance (s)", "im": "Ion-mobility tolerance"}
_MAX_BINS = 60
_YIELD_POINTS = 300
_WIDE_RANGE = 20  # Beyond this ratio of its values, an axis is logarithmic.
_GAP = 16  # Between charts, in pixels.


class RunDrift(NamedTuple):
    """One aligned run."""

    number: int  # Its place among all runs, from 1.
    name: str
    fit: RunFit
    time: Floats  # Consensus times along its drift curve.
    shift: Floats  # How many seconds later this run is there.
    median_residual: float

    @property
    def label(self) -> str:
        return f"{self.number}: {self.name}"


def run_drifts(fits: Sequence[RunFit], names: Sequence[str]) -> list[RunDrift]:
    """Return the runs that have a curve."""
    runs = []
    for number, (name, fit) in enumerate(zip(names, fits, strict=True), 1):
        if fit.curve is not None:
            own_time = np.linspace(fit.curve.knots[0], fit.curve.knots[-1], _CURVE_POINTS)
            consensus_time = fit.curve(own_time)
            runs.append(
                RunDrift(number, name, fit, consensus_time, own_time - consensus_time, fit.median_residual)
            )
    return runs


def named_runs(runs: Sequence[RunDrift]) -> dict[int, Pen]:
    """Return a pen by run number: for all runs, or among many for those that stand out most."""
    if len(runs) > _DISTINCT_RUNS:
        by_drift = sorted(runs, key=lambda run: -np.median(np.abs(run.shift)))
        runs = _first_distinct([*by_drift[: len(COLOURS) // 2], *_doubtful_first(runs)], len(COLOURS))
    pens = (Pen(colour, dash=dash) for dash in _DASHES for colour in COLOURS)
    return {run.number: pen for run, pen in zip(runs, pens, strict=False)}


def overview(runs: Sequence[RunDrift], pens: dict[int, Pen], tolerance: float) -> list[Chart]:
    """Draw all curves, and beside them each run's median residual. The page holds the legend."""
    curves = Chart("Drift", _TIME, Axis("Run's time minus consensus (s)"), height=240)
    residuals = Chart("Residuals", Axis("Run number", kind="count"), Axis("Median size (s)", 0), height=240)
    for run in sorted(runs, key=lambda run: run.number in pens):
        pen = pens.get(run.number, Pen(PALE, 0.6))
        dot = Pen(pen.colour, 7 if run.number in pens else 5)
        curves.line(run.time, run.shift, pen, hint=run.label)
        residuals.dots(run.number, run.median_residual, dot, hint=run.label)
    residuals.rule(y=tolerance, key="tolerance")
    return [curves, residuals]


def panels(runs: Sequence[RunDrift], pens: dict[int, Pen], tolerance: float) -> list[tuple[Chart, Chart]]:
    """Draw the curve and the residuals of each named run, and of the most doubtful others."""
    named = [run for run in runs if run.number in pens]
    shown = _first_distinct([*named, *_doubtful_first(runs)], _DISTINCT_RUNS)
    names = telling_parts([run.name for run in shown], _TITLE_LETTERS)
    return [
        _panel(run, shortened(name, _TITLE_LETTERS), pens.get(run.number, Pen(GREY)), tolerance)
        for run, name in zip(shown, names, strict=True)
    ]


def _panel(run: RunDrift, name: str, pen: Pen, tolerance: float) -> tuple[Chart, Chart]:
    fit = run.fit
    sample = slice(None, None, len(fit.residuals) // _MAX_ANCHORS + 1)
    time = fit.expected_rt[sample]
    shift = fit.anchor_rt[sample] - time
    residual = fit.residuals[sample]
    limit = 2 * tolerance
    near = np.abs(residual) <= limit
    times = np.concatenate([time, run.time])
    span = Axis(_TIME.label, math.floor(times.min()), math.floor(times.max()) + 1)

    placed_by = "" if fit.placed_by == "features" else f", placed by {fit.placed_by}"
    above = Chart(f"{run.number}: {name}{placed_by}", span, Axis("Drift (s)"), width=QUARTER, height=80)
    above.dots(time[near], shift[near], Pen(PALE, 2.5))
    above.line(run.time, run.shift, pen, hint=run.label)

    below = Chart("", span, Axis("Residual (s)", -limit, limit), width=QUARTER, height=80)
    below.dots(time[near], residual[near], Pen(pen.colour, 2.5, opacity=0.7))
    below.dots(time[~near], residual[~near], Pen(BLACK, 4))
    below.rule(y=-tolerance)
    below.rule(y=tolerance)
    return above, below


def _doubtful_first(runs: Sequence[RunDrift]) -> list[RunDrift]:
    """Runs placed by a map, and then those with the widest residuals."""
    return sorted(
        runs, key=lambda run: (run.fit.placed_by != "--rt_map", -np.nan_to_num(run.median_residual))
    )


def _first_distinct(runs: Sequence[RunDrift], count: int) -> list[RunDrift]:
    """Return the first `count` different runs, in the order of their numbers."""
    distinct = list({run.number: run for run in runs}.values())
    return sorted(distinct[:count], key=lambda run: run.number)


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
    cuts = np.linspace(0, qvalues.max(), _YIELD_POINTS)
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
