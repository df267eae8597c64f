"""The plots of an export's report."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from ...core.runs import bare_name
from ...output.figures import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    WINE,
    as_label,
    new_figure,
    scaled_decoys,
    telling_parts,
)
from ..diagnostics.funnel import RunCount
from .cuts import CutCurve
from .evidence import Evidence
from .histogram import Histogram

_NAMED_RUNS = 30
_MARKED_RUNS = (("black", "o"), (RED, "s"), (GREEN, "^"), (WINE, "D"))  # Colour and marker.
_KIND_STYLES: dict[str, dict[str, Any]] = {
    "base": {"fill": True, "color": BLUE, "alpha": 0.5},
    "recovered": {"color": ORANGE, "linewidth": 1.8},
}
_CUT_LINE: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1}


def runs_plot(runs: Sequence[RunCount]) -> Figure:
    """Draw the base and recovered features of each run."""
    return _run_bars(runs) if len(runs) <= _NAMED_RUNS else _run_profile(runs)


def _run_bars(runs: Sequence[RunCount]) -> Figure:
    figure, (axis,) = new_figure(height=1.1 + 0.24 * len(runs))
    places, base = range(len(runs)), [run.exported.base for run in runs]
    axis.barh(places, base, color=BLUE, label="base")
    axis.barh(places, [run.exported.recovered for run in runs], left=base, color=ORANGE, label="recovered")
    axis.set_yticks(places, _run_labels(runs, 48), fontsize=9)
    axis.set(xlabel="features", ylim=(len(runs) - 0.4, -0.6))
    axis.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    return figure


def _run_profile(runs: Sequence[RunCount]) -> Figure:
    """Too many runs for names: only those that lean most on recovery are marked."""
    figure, (counts, shares) = new_figure(rows=2, height=2.4)
    base, total = np.array([(run.exported.base, run.exported.total) for run in runs]).T
    edges = np.arange(len(runs) + 1) + 0.5
    counts.stairs(base, edges, fill=True, color=BLUE, label="base")
    counts.stairs(total, edges, baseline=base, fill=True, color=ORANGE, label="recovered")
    counts.set(ylabel="features", xlim=(edges[0], edges[-1]))
    counts.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    _counts_on(counts)

    share, labels = (total - base) / np.maximum(total, 1), _run_labels(runs, 26)
    shares.sharex(counts)
    shares.plot(edges[1:] - 0.5, share, ".", color=ORANGE, markersize=4)
    highest = [i for i in np.argsort(-share, kind="stable") if share[i]]
    for i, (colour, marker) in zip(highest, _MARKED_RUNS, strict=False):
        shares.plot(i + 1, share[i], marker, color=colour, label=labels[i], clip_on=False)
    if highest:
        shares.legend(
            loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9, title="highest shares"
        )
    shares.set(xlabel="run, numbered as in the table below", ylabel="share recovered", ylim=(0, None))
    shares.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def _run_labels(runs: Sequence[RunCount], width: int) -> list[str]:
    names = telling_parts([bare_name(run.filename) for run in runs], width)
    return [f"{number}: {as_label(name, width)}" for number, name in enumerate(names, 1)]


def completeness_plot(before: Sequence[int], after: Sequence[int]) -> Figure:
    figure, (axis,) = new_figure(height=2.9)
    runs = range(1, len(before))
    for counts, colour, label in ((before, BLUE, "before recovery"), (after, ORANGE, "after recovery")):
        at_least, total = [], sum(counts) - counts[0]
        for seen in runs:
            at_least.append(total)
            total -= counts[seen]
        axis.plot(runs, at_least, color=colour, label=label, marker="o" if len(runs) <= _NAMED_RUNS else "")
    axis.set(xlabel="seen in at least this many runs", ylabel="precursors", ylim=(0, None))
    axis.xaxis.set_major_locator(MaxNLocator(integer=True))
    _counts_on(axis)
    axis.legend(frameon=False)
    return figure


def links_plot(
    histogram: Histogram, *, is_pep: bool, marked_score: float | None, scale_decoys: bool
) -> Figure:
    """Stack the target links that pass and the others, and outline the decoys."""
    figure, (axis,) = new_figure()
    edges, none = histogram.edges, np.zeros(len(histogram.edges) - 1)
    passing, failing, decoys = (
        np.array(histogram.counts.get(kind, none)) for kind in ("passing", "failing", "decoy")
    )
    axis.stairs(passing, edges, fill=True, color=GREEN, label="target links that pass")
    axis.stairs(
        passing + failing,
        edges,
        baseline=passing,
        fill=True,
        color=GREEN,
        alpha=0.3,
        label="other target links",
    )
    if decoys.any():
        label = "decoy links, scaled" if scale_decoys else "decoy links"
        decoys = scaled_decoys(passing + failing, decoys) if scale_decoys else decoys
        axis.stairs(decoys, edges, color=RED, linewidth=1.8, label=label)
    if marked_score is not None:
        axis.axvline(marked_score, label="lowest score that passes", **_CUT_LINE)
    axis.set(xlabel="link PEP (lower is better)" if is_pep else "link score", ylabel="links")
    _counts_on(axis)
    figure.legend(loc="outside upper left", ncols=4, frameon=False)
    return figure


def cut_plot(curve: CutCurve) -> Figure:
    """Draw the features recovered and expected false at each threshold, and the share that is false."""
    figure, (counts, shares) = new_figure(columns=2)
    rows = [row for row in curve.yields if row.threshold <= 1]
    thresholds = [row.threshold for row in rows]
    counts.plot(thresholds, [row.exported for row in rows], color=ORANGE, label="recovered")
    counts.plot(thresholds, [row.expected_false for row in rows], color=WINE, label="expected false")
    counts.set(ylabel="features")
    _counts_on(counts)
    some = [row for row in rows if row.exported]
    shares.plot(
        [row.threshold for row in some], [row.expected_false / row.exported for row in some], color=WINE
    )
    shares.set(ylabel="expected false, of the recovered")
    shares.yaxis.set_major_formatter(PercentFormatter(1))
    for axis in (counts, shares):
        axis.axvline(min(curve.cut, 1), label="this export", **_CUT_LINE)
        axis.set(xlabel=curve.option, xlim=(0, 1.01 * thresholds[-1]), ylim=(0, None))
    figure.legend(*counts.get_legend_handles_labels(), loc="outside upper left", ncols=3, frameon=False)
    return figure


def likeness_plot(evidence: Evidence) -> Figure:
    figure, (intensity, deviation) = new_figure(columns=2)
    _shares(intensity, evidence.log_intensity, "log10 intensity")
    _shares(deviation, evidence.deviation, "retention-time deviation (s)")
    if evidence.log_intensity:
        figure.legend(
            *intensity.get_legend_handles_labels(), loc="outside upper right", ncols=2, frameon=False
        )
    return figure


def _shares(axis: Axes, histogram: Histogram | None, label: str) -> None:
    axis.set(xlabel=label, ylabel="share of each kind")
    if histogram is None:
        axis.text(0.5, 0.5, "nothing to compare", ha="center", color=GREY, transform=axis.transAxes)
        return
    for kind, style in _KIND_STYLES.items():
        if counts := histogram.counts.get(kind):
            axis.stairs(np.array(counts) / sum(counts), histogram.edges, label=kind, **style)
    axis.yaxis.set_major_formatter(PercentFormatter(1))


def _counts_on(axis: Axes) -> None:
    axis.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    axis.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
