"""The report of `align`. This module takes the numbers from an alignment; the templates hold the words."""

import math
from collections.abc import Sequence
from pathlib import Path

from markupsafe import Markup

from ...core.options import USUAL_ALIGNMENT_QVALUE
from ...core.runs import bare_name, distinct_names
from ...output.charts import Chart
from ...output.html import render, write_page
from ..pipeline import NO_CUT, Cut, Linked
from . import plots

_CUTS = {
    **{f"--max_alignment_qvalue {cut}": Cut(qvalue=cut) for cut in (0.01, USUAL_ALIGNMENT_QVALUE)},
    **{f"--max_alignment_pep {cut}": Cut(pep=cut) for cut in (0.5, Cut().pep)},
}
_LINKS_PLOTTED = 50_000


def write_report(path: Path, name: str, linked: Linked) -> None:
    """Write the page about `linked`, the alignment of the file called `name`."""
    search = linked.window.search
    names = list(distinct_names(linked.runs, bare_name).values())
    write_page(
        path,
        "align/report/templates/report.html.j2",
        name=name,
        links=links_section(linked, names, unfolded=True),
        rounds=plots.rounds_charts(search) if search else None,
        tolerance=linked.window.rt,
        runs=_run_rows(linked, names),
        settings=[(key, _setting_text(value)) for key, value in linked.settings.items()],
    )


def links_section(linked: Linked, names: Sequence[str], *, unfolded: bool = False) -> Markup:
    """Return the part on the links' scores and the drift. Unless `unfolded`, a click shows each run.

    `names` are the runs'.
    """
    runs = plots.run_drifts(linked.run_fits, names)
    pens = plots.named_runs(runs)
    tolerance = linked.window.rt
    (weak_links, _), *passing = linked.passing(NO_CUT, *_CUTS.values())
    return render(
        "align/report/templates/links.html.j2",
        aligned_runs=len(runs),
        all_runs=len(names),
        weak_links=weak_links,
        cuts=[(option, n, round(false, 1)) for option, (n, false) in zip(_CUTS, passing, strict=True)],
        scores=_score_charts(linked, weak_links),
        poor=[run.name for run in runs if run.number - 1 in linked.faults],
        left_out=[fit.run.filename for fit in linked.run_fits if fit.left_out],
        grouped_by=linked.settings.get("align_within"),
        all_named=len(pens) == len(runs),
        named=[(run, pens[run.number]) for run in runs if run.number in pens],
        overview=plots.overview(runs, pens, tolerance),
        panels=plots.panels(runs, pens, tolerance),
        tolerance=tolerance,
        unfolded=unfolded,
    )


def _score_charts(linked: Linked, weak_links: int) -> list[Chart]:
    """Beyond `_LINKS_PLOTTED` target links, a sample of the features is drawn."""
    one_in = math.ceil(weak_links / _LINKS_PLOTTED)
    sample = linked.engine.con.execute(
        f"SELECT target, score, qvalue FROM {linked.links} WHERE weak AND hash(feature_id) % {one_in} = 0"
    ).fetchnumpy()
    target = sample["target"]
    return [
        plots.scores_chart(sample["score"][target], sample["score"][~target], weak_links),
        plots.yield_chart(sample["qvalue"][target], weak_links, USUAL_ALIGNMENT_QVALUE),
    ]


def _run_rows(linked: Linked, names: Sequence[str]) -> list[tuple[object, ...]]:
    counts = linked.engine.rows(f"""
        SELECT run, count(*), count(*) FILTER (qvalue < {USUAL_ALIGNMENT_QVALUE}) FROM {linked.links}
        WHERE weak AND target GROUP BY run""")
    links = {run: both for run, *both in counts}
    return [
        (
            i + 1,
            name,
            fit.placed_by or "left out",
            fit.shared_anchors,
            fit.median_residual,
            *links.get(i, (0, 0)),
        )
        for i, (name, fit) in enumerate(zip(names, linked.run_fits, strict=True))
    ]


def _setting_text(value: object) -> str:
    if isinstance(value, list):
        return "; ".join(map(str, value)) or "none"
    if isinstance(value, float):
        return f"{value:.4g}"
    return "none" if value is None else str(value)
