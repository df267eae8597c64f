"""The report of `align`. This module takes the numbers from an alignment; the templates hold the words."""

import math
from pathlib import Path

import numpy as np
from markupsafe import Markup

from ...core.options import USUAL_ALIGNMENT_QVALUE, ExportConfig
from ...core.runs import bare_name, distinct_names
from ...output.html import render, write_page
from ..pipeline import Linked
from . import drift_plots
from .drift_plots import RunDrift
from .score_plots import rounds_plot, scores_plot

_STRICT_QVALUE = 0.01
_LINKS_PLOTTED = 200_000
_CURVE_POINTS = 200


def write_report(path: Path, name: str, linked: Linked) -> None:
    """Write the page about `linked`, the alignment of the file called `name`."""
    search, (weak_links, _) = linked.window.search, linked.passing()
    sample = linked.engine.con.execute(
        f"""SELECT target, score, qvalue FROM {linked.links} WHERE weak
            ORDER BY hash(feature_id), feature_id LIMIT {_LINKS_PLOTTED}"""
    ).fetchnumpy()
    target, score = sample["target"], sample["score"]
    write_page(
        path,
        "align/report/templates/report.html.j2",
        name=name,
        aligned_runs=sum(not fit.left_out for fit in linked.run_fits),
        weak_links=weak_links,
        cuts=_cuts(linked),
        scores_plot=scores_plot(
            score[target], score[~target], sample["qvalue"][target], weak_links, USUAL_ALIGNMENT_QVALUE
        ),
        drift=drift_section(linked, unfolded=True),
        rounds_plot=rounds_plot(search) if search else None,
        tolerance=linked.window.rt,
        runs=_run_rows(linked),
        settings=[(key, _setting_text(value)) for key, value in linked.settings.items()],
    )


def drift_section(linked: Linked, *, unfolded: bool = False) -> Markup:
    """Return the section on the runs' drift. Unless `unfolded`, a reader clicks to see each run."""
    runs = _run_drifts(linked)
    styles = drift_plots.named_runs(runs)
    aligned = {run.number for run in runs}
    return render(
        "align/report/templates/drift.html.j2",
        left_out=[run.filename for number, run in enumerate(linked.runs, 1) if number not in aligned],
        grouped_by=linked.settings.get("align_within"),
        all_named=len(styles) == len(runs),
        named=[(run, styles[run.number]) for run in runs if run.number in styles],
        overview=drift_plots.overview(runs, styles),
        panels=drift_plots.panels(runs, styles, linked.window.rt),
        tolerance=linked.window.rt,
        unfolded=unfolded,
    )


def _names(linked: Linked) -> list[str]:
    return list(distinct_names(linked.runs, bare_name).values())


def _run_drifts(linked: Linked) -> list[RunDrift]:
    runs = []
    for number, (name, fit) in enumerate(zip(_names(linked), linked.run_fits, strict=True), 1):
        if fit.curve is None or fit.placed_by is None:
            continue
        own_time = np.linspace(fit.curve.knots[0], fit.curve.knots[-1], _CURVE_POINTS)
        consensus_time = fit.curve(own_time)
        runs.append(
            RunDrift(
                number=number,
                name=name,
                placed_by=fit.placed_by,
                curve_time=consensus_time,
                curve_shift=own_time - consensus_time,
                anchor_time=fit.expected_rt,
                anchor_shift=fit.anchor_rt - fit.expected_rt,
                anchor_residual=fit.residuals,
            )
        )
    return runs


def _cuts(linked: Linked) -> list[tuple[str, int, float]]:
    """For some options of the export: how many links pass, and the sum of their PEPs."""
    default_pep = ExportConfig.max_alignment_pep
    passing = {
        f"--max_alignment_qvalue {cut}": linked.passing(default_pep, cut)
        for cut in (_STRICT_QVALUE, USUAL_ALIGNMENT_QVALUE)
    } | {f"--max_alignment_pep {cut}": linked.passing(cut) for cut in (0.5, default_pep)}
    return [(option, count, round(false, 1)) for option, (count, false) in passing.items()]


def _run_rows(linked: Linked) -> list[tuple[object, ...]]:
    counts = linked.engine.rows(f"""
        SELECT run, count(*), count(*) FILTER (qvalue < {USUAL_ALIGNMENT_QVALUE}) FROM {linked.links}
        WHERE weak AND target GROUP BY run""")
    links = {run: both for run, *both in counts}
    rows: list[tuple[object, ...]] = []
    for i, (name, fit) in enumerate(zip(_names(linked), linked.run_fits, strict=True)):
        residual = None if math.isnan(fit.median_residual) else fit.median_residual
        rows.append(
            (i + 1, name, fit.placed_by or "left out", fit.shared_anchors, residual, *links.get(i, (0, 0)))
        )
    return rows


def _setting_text(value: object) -> str:
    if isinstance(value, list):
        return "; ".join(map(str, value)) or "none"
    if isinstance(value, float):
        return f"{value:.4g}"
    return "none" if value is None else str(value)
