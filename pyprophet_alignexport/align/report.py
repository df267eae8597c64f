"""The report of `align`: drift, residuals, tolerances and scores."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter, ScalarFormatter

from ..core.arrays import median
from ..core.options import ExportConfig
from ..core.runs import bare_name, distinct_names
from ..output import page
from ..output.page import BLUE, GREEN, GREY, ORANGE, RED, Html
from .linking import Linked

_LEVELS = (0.01, 0.05)
_MAX_PANELS = 24
_MAX_POINTS = 1500
_COLUMNS = 4
_DOTS: dict[str, Any] = {"s": 4, "linewidths": 0}


def write_report(path: Path, name: str, linked: Linked, settings: Mapping[str, Any]) -> None:
    names = list(distinct_names(linked.runs, bare_name).values())
    rows = [
        (key, "; ".join(map(str, v)) or None if isinstance(v, list) else v) for key, v in settings.items()
    ]
    page.write_page(
        path,
        f"Alignment of {name}",
        [
            *_summary(linked, settings["runs_left_out"]),
            page.section("Scores", *_scores(linked)),
            page.section("Drift", *_drift(linked, names)),
            page.section("Tolerance by round", *_rounds(linked)),
            page.section("Runs", *_runs(linked, names)),
            page.section("Settings", page.table(["Setting", "Value"], [(k, _word(v)) for k, v in rows])),
        ],
    )


def _word(value: object) -> str:
    return "none" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)


def _summary(linked: Linked, left_out: list[str]) -> list[Html]:
    peps, qvalues = (linked.links[name][linked.links["counted"]] for name in ("pep", "qvalue"))
    default = ExportConfig.max_alignment_pep
    lists = [(f"--max_alignment_qvalue {level}", (qvalues < level) & (peps < default)) for level in _LEVELS]
    lists += [(f"--max_alignment_pep {level}", peps < level) for level in (0.5, default)]
    parts = [
        page.paragraph(
            f"{len(linked.drift.placed):,} of {len(linked.runs):,} runs were aligned, and {len(peps):,} weak "
            "peak groups were linked to a confident one. Before its peptide and protein filters, an export "
            "recovers these:"
        ),
        page.table(
            ["Export option", "Recovered", "Expected false"],
            [(option, int(chosen.sum()), float(peps[chosen].sum())) for option, chosen in lists],
        ),
    ]
    if left_out:
        names = ", ".join(left_out[:10]) + ", ..." * (len(left_out) > 10)
        parts.append(page.paragraph(f"Left out, with too few confident features: {names}", alert=True))
    return parts


def _scores(linked: Linked) -> list[Html]:
    links = linked.links
    targets, decoys = (
        links["link_score"][rows] for rows in (links["counted"], links["weak"] & links["moved"])
    )
    figure, (left, right) = page.new_figure(1, 2)
    both = np.concatenate([targets, decoys])
    bins = np.histogram_bin_edges(np.clip(both, *np.quantile(both, [0.001, 0.999])), min(60, len(both) // 4))
    for scores, label, colour in ((targets, "Target links", BLUE), (decoys, "Decoy links", ORANGE)):
        left.hist(np.clip(scores, bins[0], bins[-1]), bins.tolist(), alpha=0.6, color=colour, label=label)
    left.set(xlabel="Link score", ylabel="Links")
    left.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    left.set_ylim(0, 1.2 * left.get_ylim()[1])
    left.legend(frameon=False, ncols=2, loc="upper center")
    qvalues = np.sort(links["qvalue"][links["counted"]])
    right.step(np.append(0, qvalues), np.arange(len(qvalues) + 1), where="post", color=BLUE)
    right.axvline(_LEVELS[-1], color=GREY, linestyle=":")
    right.set(xlabel="Alignment q-value", ylabel="Features recovered", xlim=(0, None), ylim=(0, None))
    right.xaxis.set_major_locator(MaxNLocator(5))
    return [
        page.paragraph(
            "Links to weak peak groups. A decoy link is a wrong peak group moved into the window. Targets "
            "that score like decoys are runs where the analyte was not found; those to their right are "
            "worth recovering. A q-value also counts the chance that the reference is false."
        ),
        page.picture(figure, "Target and decoy link scores, and the features recovered at each q-value"),
    ]


def _drift(linked: Linked, names: list[str]) -> list[Html]:
    drift, placed = linked.drift, linked.drift.placed
    figure, (left, right) = page.new_figure(1, 2)
    for run in placed:
        _curve(left, linked, run, alpha=max(0.12, min(1, 4 / math.sqrt(len(placed)) / 2)))
    left.set(xlabel="Consensus time (s)", ylabel="Run's time minus consensus (s)")
    right.plot(np.arange(len(names)) + 1, _median_residuals(linked), "o", color=BLUE, markersize=4)
    right.set(
        xlabel="Run, as numbered below", ylabel="Median size of residual (s)", xlim=(0.5, len(names) + 0.5)
    )
    right.set_ylim(0, 1.1 * right.get_ylim()[1])
    right.xaxis.set_major_locator(MaxNLocator(integer=True))
    parts = [
        page.paragraph(
            "Each run's retention times are calibrated onto the consensus of the peak groups at 1% FDR. A "
            "residual is a calibrated time's distance from the same precursor's in the other runs."
        ),
        page.picture(figure, "All runs' drift curves, and each run's median residual"),
    ]
    worst = placed[
        np.argsort(-np.where(np.isin(placed, list(drift.mapped)), np.inf, drift.rt.scatter[placed]))
    ]
    text = (
        "For each run, its drift curve through its peak groups, and under it the residuals. Dotted lines "
        "mark the tolerance, and red points lie beyond the plot. A green curve comes from --rt_map."
    )
    parts.append(page.paragraph(text))
    if len(placed) <= _MAX_PANELS:
        return parts + _panels(linked, names, placed.tolist())
    note = f"The {_MAX_PANELS} runs with the widest residuals are shown; the plots above hold all."
    return [*parts, page.paragraph(note), *_panels(linked, names, sorted(worst[:_MAX_PANELS].tolist()))]


def _curve(axis: Axes, linked: Linked, run: int, **style: Any) -> None:
    drift = linked.drift
    own = (
        drift.mapped[run].source_rt
        if run in drift.mapped
        else drift.anchors["rt"][drift.anchors["run"] == run]
    )
    times = np.linspace(own.min(), own.max(), 200)
    consensus = drift.rt.curves[run](times)
    axis.plot(
        consensus, times - consensus, color=GREEN if run in drift.mapped else BLUE, linewidth=1.2, **style
    )


def _panels(linked: Linked, names: list[str], runs: list[int]) -> list[Html]:
    drift, tolerance, pictures = linked.drift, linked.window.rt, []
    columns = min(_COLUMNS, len(runs))
    for start in range(0, len(runs), columns):
        shown = runs[start : start + columns]
        figure, axes = page.new_figure(2, columns, height=1.5)
        for above, below, run in zip(axes[:columns], axes[columns:], shown, strict=False):
            rows = np.flatnonzero((drift.anchors["run"] == run) & ~np.isnan(drift.rt.residual))
            rows = rows[:: len(rows) // _MAX_POINTS + 1]
            expected, residual = drift.rt.expected[rows], drift.rt.residual[rows]
            near = np.abs(residual) <= 2 * tolerance
            above.scatter(expected[near], (drift.anchors["rt"][rows] - expected)[near], color=GREY, **_DOTS)
            _curve(above, linked, run)
            above.set_title(f"{run + 1}: {page.plain(names[run], 100 // columns)}", fontsize=9)
            below.sharex(above)
            below.scatter(
                expected, residual.clip(-2 * tolerance, 2 * tolerance), c=np.where(near, GREY, RED), **_DOTS
            )
            for side in (-1, 1):
                below.axhline(side * tolerance, color=ORANGE, linestyle=":")
            below.set_ylim(-2.15 * tolerance, 2.15 * tolerance)
            below.set_xlabel("Consensus time (s)", fontsize=8)
            above.tick_params(labelsize=8, labelbottom=False)
            below.tick_params(labelsize=8)
        for axis in axes[len(shown) : columns] + axes[columns + len(shown) :]:
            axis.set_axis_off()
        axes[0].set_ylabel("Drift (s)", fontsize=8)
        axes[columns].set_ylabel("Residual (s)", fontsize=8)
        pictures.append(
            page.picture(figure, f"Drift and residuals of {', '.join(names[run] for run in shown)}")
        )
    return pictures


def _rounds(linked: Linked) -> list[Html]:
    search = linked.window.search
    if search is None:
        text = f"The runs share too few features to optimise on. The tolerance is {linked.window.rt:.1f} s."
        return [page.paragraph(text, alert=True)]
    labels = {"rt": "Retention-time tolerance (s)", "im": "Ion-mobility tolerance"}
    series = {labels[name]: [each.tolerances[name] for each in search.history] for name in search.tolerances}
    series["Merit"] = [each.merit for each in search.history]
    figure, axes = page.new_figure(1, len(series), height=2.6)
    for axis, (label, values) in zip(axes, series.items(), strict=True):
        axis.plot(range(1, len(values) + 1), values, "o-", color=BLUE, markersize=4)
        axis.plot(search.kept + 1, values[search.kept], "o", color=ORANGE, markersize=9)
        axis.set(xlabel="Round", title=f"{label}: {values[search.kept]:.3g}")
        axis.title.set_fontsize(10)
        axis.xaxis.set_major_locator(MaxNLocator(integer=True))
        if max(values) > 20 * min(values) > 0:
            axis.set_yscale("log")
            axis.yaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    text = (
        "The orange round was kept. The merit is the share of confident peak groups that lie in the window, "
        "less a cost for each other peak group there."
    )
    return [page.paragraph(text), page.picture(figure, "The tolerances and their merit in each round")]


def _median_residuals(linked: Linked) -> list[float]:
    residuals = median(linked.drift.anchors["run"], np.abs(linked.drift.rt.residual), len(linked.runs))
    return [float(value) for value in residuals]


def _runs(linked: Linked, names: list[str]) -> list[Html]:
    drift, links = linked.drift, linked.links
    chosen = (links["counted"], links["counted"] & (links["qvalue"] < _LEVELS[-1]))
    counts = [np.bincount(links["run"][rows], minlength=len(names)).tolist() for rows in chosen]
    ways = [
        "--rt_map" if run in drift.mapped else "features" if run in drift.rt.curves else "left out"
        for run in range(len(names))
    ]
    residuals = [None if math.isnan(value) else value for value in _median_residuals(linked)]
    headers = [
        "No.",
        "Run",
        "Placed by",
        "Shared at 1% FDR",
        "Median residual (s)",
        "Weak links",
        "At q < 0.05",
    ]
    columns = (range(1, len(names) + 1), names, ways, drift.shared().tolist(), residuals, *counts)
    return [page.table(headers, list(zip(*columns, strict=True)))]
