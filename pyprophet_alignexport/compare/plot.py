"""The picture of a comparison: both tables' rows with their pairs, and the pairs' differences."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..output.figures import as_label, save_png
from ..output.style import GREY, RED
from .matching import Matching
from .space import RowNumbers

MOST_POINTS = 10_000  # Of each table.
_PALE = 0.3
# Light and dark, so that they differ in dense plots and in grey.
_GREEN = "#3cb043"
_BLUE = "#14389c"


def write_plot(matching: Matching, path: Path) -> None:
    save_png(draw(matching), path)


def draw(matching: Matching) -> Figure:
    n_alt = len(matching.alt_rows)
    n_ref = len(matching.ref_rows)
    alt = _sample(n_alt)
    shown = np.isin(matching.alt, alt)
    pairs = replace(matching, alt=matching.alt[shown], ref=matching.ref[shown])
    lone_refs = _sample(n_ref)
    lone_refs = lone_refs[~np.isin(lone_refs, matching.ref)]
    size = float(np.clip(110 / np.sqrt(max(len(alt), min(n_ref, MOST_POINTS))), 2, 9))

    figure = Figure(figsize=(13, 7.5))
    panels = min(len(matching.axes), 2)
    grid = figure.add_gridspec(
        panels,
        2,
        width_ratios=(2.2, 1),
        left=0.07,
        right=0.98,
        top=0.88,
        bottom=0.08,
        wspace=0.2,
        hspace=0.25,
    )
    _draw_rows(figure.add_subplot(grid[:, 0]), pairs, np.setdiff1d(alt, pairs.alt), lone_refs, size)
    for i in range(panels):
        _draw_differences(figure.add_subplot(grid[i, 1]), pairs, i, size)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    title = f"{len(matching.alt):,} pairs among {n_alt:,} alt and {n_ref:,} reference rows"
    if max(n_alt, n_ref) > MOST_POINTS:
        title += f" (a random sample of {len(pairs.alt):,} pairs is drawn)"
    figure.suptitle(title, x=0.07, ha="left", fontsize=13)
    return figure


def _sample(count: int) -> RowNumbers:
    return np.random.default_rng(0).choice(count, min(count, MOST_POINTS), replace=False)


def _draw_rows(
    axes: Axes, pairs: Matching, lone_alts: RowNumbers, lone_refs: RowNumbers, size: float
) -> None:
    first, *others = pairs.axes
    ref = np.array([first.ref, others[0].ref if others else np.zeros(len(first.ref))])
    alt = np.array([first.alt, others[0].alt if others else np.ones(len(first.alt))])
    gaps = np.full((2, len(pairs.alt)), np.nan)
    lines = np.stack([ref[:, pairs.ref], alt[:, pairs.alt], gaps], axis=2).reshape(2, -1)
    axes.plot(*lines, color="#444444", linewidth=0.3 + size / 12, alpha=0.45 + size / 25, zorder=3)
    for points, marker, colour, grow, alpha, order in (
        (ref[:, lone_refs], "o", _GREEN, 1.0, _PALE, 1),
        (alt[:, lone_alts], "^", _BLUE, 1.0, _PALE, 2),
        (ref[:, np.unique(pairs.ref)], "o", _GREEN, 1.4, 0.85, 4),  # Larger, to show behind its partner.
        (alt[:, pairs.alt], "^", _BLUE, 1.1, 0.9, 5),
    ):
        axes.plot(*points, marker, color=colour, ms=size * grow, mew=0, alpha=alpha, zorder=order)

    axes.set_xlabel(as_label(first.name))
    if others:
        axes.set_ylabel(as_label(others[0].name))
    else:
        axes.set_yticks([0, 1], ["reference", "alt"])
    calibrated = any(axis.name in pairs.calibrations for axis in pairs.axes[:2])
    keys = {
        "reference, calibrated" if calibrated else "reference": Line2D(
            [], [], marker="o", ls="", color=_GREEN
        ),
        "alt": Line2D([], [], marker="^", ls="", color=_BLUE),
        "pair": Line2D([], [], color="#444444"),
        "pale: no partner": Line2D([], [], marker="o", ls="", color=GREY, alpha=_PALE),
    }
    axes.legend(keys.values(), keys, loc="lower left", bbox_to_anchor=(0, 1.01), ncols=4, frameon=False)


def _draw_differences(axes: Axes, pairs: Matching, index: int, size: float) -> None:
    raw = pairs.raw[index]
    searched = pairs.axes[index]
    axes.axhline(0, color=GREY, linewidth=0.8)
    differences = raw.difference(pairs.alt, pairs.ref)
    axes.plot(raw.ref[pairs.ref], differences, "o", color=_BLUE, ms=0.8 * size, mew=0, alpha=0.2 + size / 14)
    if raw.name in pairs.calibrations and len(pairs.ref):
        along = np.unique(pairs.ref)
        along = along[np.argsort(raw.ref[along])]
        drift = replace(raw, alt=searched.ref).difference(along, along)
        axes.plot(raw.ref[along], drift, color=RED, label="calibration")
        axes.legend(loc="upper right")
    axes.set_xlabel(f"reference {as_label(raw.name)}")
    unit = " (ppm)" if raw.ppm else ""
    axes.set_ylabel(f"alt \N{MINUS SIGN} reference{unit}")
