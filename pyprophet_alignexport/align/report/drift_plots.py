"""The plots of the runs' drift. A run has the same colour, line and name in each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...core.arrays import Floats
from ...output.figures import (
    DISTINCT_RUNS,
    GREY,
    RUN_COLOURS,
    RunStyle,
    as_label,
    new_figure,
    run_style,
    telling_parts,
)

_MAX_POINTS = 1500
_COLUMNS = 4
_TITLE_LETTERS = 104  # That fit across the page.
_CROWD = "#c4c4c4"
_UNNAMED = RunStyle("#555555", "solid", "o")


@dataclass(frozen=True)
class RunDrift:
    """One aligned run. Times are in seconds.

    Attributes
    ----------
    number
        Its place among all runs, from 1.
    placed_by
        ``features``, ``NORM_RT`` or ``--rt_map``.
    curve_time, curve_shift
        The drift curve: consensus times, and how much later this run is there.
    anchor_time, anchor_shift, anchor_residual
        The same for each anchor that other runs share, and its residual.
    """

    number: int
    name: str
    placed_by: str
    curve_time: Floats
    curve_shift: Floats
    anchor_time: Floats
    anchor_shift: Floats
    anchor_residual: Floats

    @property
    def median_residual(self) -> float:
        return float(np.median(np.abs(self.anchor_residual))) if len(self.anchor_residual) else math.nan


def named_runs(runs: Sequence[RunDrift]) -> dict[int, RunStyle]:
    """Return a style by run number: for all runs, or among many for those that stand out most."""
    if len(runs) > DISTINCT_RUNS:
        by_drift = sorted(runs, key=lambda run: -np.median(np.abs(run.curve_shift)))
        runs = _first_distinct([*by_drift[: len(RUN_COLOURS) // 2], *_doubtful_first(runs)], len(RUN_COLOURS))
    return {run.number: run_style(place) for place, run in enumerate(runs)}


def overview(runs: Sequence[RunDrift], styles: dict[int, RunStyle]) -> Figure:
    """Draw all curves, and beside them each run's median residual. The page holds the legend."""
    figure, (curves, residuals) = new_figure(columns=2, height=3.6)
    if crowd := [run for run in runs if run.number not in styles]:
        lines = [np.column_stack([run.curve_time, run.curve_shift]) for run in crowd]
        curves.add_collection(LineCollection(lines, color=_CROWD, linewidth=0.5, zorder=1))
        numbers, medians = [run.number for run in crowd], [run.median_residual for run in crowd]
        residuals.plot(numbers, medians, ".", color=_CROWD, markersize=5)
    for run in runs:
        if style := styles.get(run.number):
            _curve(curves, run, style)
            residuals.plot(run.number, run.median_residual, style.marker, color=style.colour, markersize=5)
    curves.set(xlabel="Consensus time (s)", ylabel="Run's time minus consensus (s)")
    residuals.set(xlabel="Run number", ylabel="Median size of residual (s)")
    residuals.set_ylim(0, 1.1 * residuals.get_ylim()[1])
    residuals.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def panels(
    runs: Sequence[RunDrift], styles: dict[int, RunStyle], tolerance: float
) -> list[tuple[Figure, list[str]]]:
    """Draw the named runs one by one, and the most doubtful others. Return each row with its runs' names."""
    named = [run for run in runs if run.number in styles]
    shown = _first_distinct([*named, *_doubtful_first(runs)], DISTINCT_RUNS)
    columns, rows = min(_COLUMNS, len(shown)), []
    line_length = _TITLE_LETTERS // columns
    names = telling_parts([run.name for run in shown], line_length)
    titles = {run.number: f"{run.number}: {name}" for run, name in zip(shown, names, strict=True)}
    for start in range(0, len(shown), columns):
        row = shown[start : start + columns]
        figure, axes = new_figure(2, columns, height=1.6)
        for above, below, run in zip(axes[:columns], axes[columns:], row, strict=False):
            _panel(above, below, run, styles.get(run.number, _UNNAMED), tolerance)
            placed_by = "" if run.placed_by == "features" else f"\nplaced by {run.placed_by}"
            above.set_title(as_label(titles[run.number], line_length, lines=2) + placed_by, fontsize=8)
        for unused in axes[len(row) : columns] + axes[columns + len(row) :]:
            unused.set_axis_off()
        axes[0].set_ylabel("Drift (s)", fontsize=8)
        axes[columns].set_ylabel("Residual (s)", fontsize=8)
        rows.append((figure, [run.name for run in row]))
    return rows


def _panel(above: Axes, below: Axes, run: RunDrift, style: RunStyle, tolerance: float) -> None:
    sample = slice(None, None, len(run.anchor_time) // _MAX_POINTS + 1)
    time, shift, residual = run.anchor_time[sample], run.anchor_shift[sample], run.anchor_residual[sample]
    limit = 2 * tolerance
    near = np.abs(residual) <= limit
    above.scatter(time[near], shift[near], color=_CROWD, s=4, linewidths=0)
    _curve(above, run, style)
    above.tick_params(labelsize=8, labelbottom=False)

    below.sharex(above)
    below.scatter(time[near], residual[near], color=style.colour, s=4, linewidths=0, alpha=0.7)
    below.scatter(
        time[~near], limit * np.sign(residual[~near]), color="black", marker="x", s=9, linewidths=0.6
    )
    for side in (-1, 1):
        below.axhline(side * tolerance, color=GREY, linestyle=":")
    below.set_ylim(-1.08 * limit, 1.08 * limit)
    below.set_xlabel("Consensus time (s)", fontsize=8)
    below.tick_params(labelsize=8)


def _curve(axis: Axes, run: RunDrift, style: RunStyle) -> None:
    axis.plot(run.curve_time, run.curve_shift, color=style.colour, linestyle=style.line, linewidth=1.4)


def _doubtful_first(runs: Sequence[RunDrift]) -> list[RunDrift]:
    """Runs placed by a map, and then those with the widest residuals."""
    return sorted(runs, key=lambda run: (run.placed_by != "--rt_map", -np.nan_to_num(run.median_residual)))


def _first_distinct(runs: Sequence[RunDrift], count: int) -> list[RunDrift]:
    """Return the first `count` different runs, in the order of their numbers."""
    distinct = list({run.number: run for run in runs}.values())
    return sorted(distinct[:count], key=lambda run: run.number)
