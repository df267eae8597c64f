"""The plots of an export's report."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from ...core.runs import bare_name
from ...output.page import BLUE, GREEN, GREY, ORANGE, RED, new_figure, plain
from ..funnel import RunCount
from ..thresholds import Yield
from .evidence import Evidence, Histogram, LinkScores

_NAMED_RUNS = 30


def runs_plot(runs: Sequence[RunCount]) -> Figure:
    """Bars with names for a few runs; for many, a profile along the run table's order."""
    base = [run.exported.base for run in runs]
    recovered = [run.exported.recovered for run in runs]
    if len(runs) <= _NAMED_RUNS:
        figure, (axis,) = new_figure(height=1.1 + 0.24 * len(runs))
        places = range(len(runs))
        axis.barh(places, base, color=BLUE, label="base")
        axis.barh(places, recovered, left=base, color=ORANGE, label="recovered")
        axis.set_yticks(places, [plain(bare_name(run.filename), 48) for run in runs], fontsize=9)
        axis.set(xlabel="features", ylim=(len(runs) - 0.4, -0.6))
        axis.xaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        figure, (axis,) = new_figure()
        edges = [i + 0.5 for i in range(len(runs) + 1)]
        totals = [run.exported.total for run in runs]
        axis.stairs(base, edges, fill=True, color=BLUE, label="base")
        axis.stairs(totals, edges, baseline=base, fill=True, color=ORANGE, label="recovered")
        axis.set(xlabel="run, numbered as in the table below", ylabel="features", xlim=(edges[0], edges[-1]))
        _counts_on(axis)
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    return figure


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


def links_plot(links: LinkScores, histogram: Histogram) -> Figure:
    figure, (axis,) = new_figure()
    axis.stairs(histogram.first, histogram.edges, fill=True, color=GREEN, alpha=0.55, label="target links")
    if any(histogram.second):
        axis.stairs(histogram.second, histogram.edges, color=RED, linewidth=1.8, label="decoy links")
    if links.threshold is not None:
        axis.axvline(links.threshold, color="black", linestyle="--", linewidth=1, label="threshold")
    axis.set(xlabel="link PEP (lower is better)" if links.is_pep else "link score", ylabel="links")
    _counts_on(axis)
    axis.legend(frameon=False)
    return figure


def yields_plot(yields: Sequence[Yield], threshold: float) -> Figure:
    figure, (counts, shares) = new_figure(columns=2)
    thresholds = [row.threshold for row in yields]
    counts.plot(thresholds, [row.exported for row in yields], color=ORANGE, label="recovered")
    counts.plot(thresholds, [row.expected_false for row in yields], color=RED, label="expected false")
    counts.set(ylabel="features")
    _counts_on(counts)
    some = [row for row in yields if row.exported]
    shares.plot(
        [row.threshold for row in some], [row.expected_false / row.exported for row in some], color=RED
    )
    shares.set(ylabel="expected false, of the recovered")
    shares.yaxis.set_major_formatter(PercentFormatter(1))
    for axis in (counts, shares):
        axis.axvline(min(threshold, 1), color="black", linestyle="--", linewidth=1, label="this export")
        axis.set(xlabel="--max_alignment_pep", xlim=(0, 1.01), ylim=(0, None))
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
    for counts, style in (
        (histogram.first, {"fill": True, "color": BLUE, "alpha": 0.5, "label": "base"}),
        (histogram.second, {"color": ORANGE, "linewidth": 1.8, "label": "recovered"}),
    ):
        if total := sum(counts):
            axis.stairs([count / total for count in counts], histogram.edges, **style)  # type: ignore[arg-type]
    axis.yaxis.set_major_formatter(PercentFormatter(1))


def _counts_on(axis: Axes) -> None:
    axis.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    axis.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
