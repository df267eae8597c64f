"""An export's report. It answers one question: should I trust the recovery? The template holds the words."""

from pathlib import Path

from markupsafe import Markup

from ...output.html import Share, write_page
from ..diagnostics.error_rate import HIGH_FALSE_SHARE, rounded_count, stricter_cut
from ..diagnostics.funnel import Funnel
from ..diagnostics.summary import effective_options
from ..select.selection import Selection
from . import plots
from .cuts import CutCurve
from .evidence import Evidence, gather

_HIGH_RECOVERED_SHARE = 0.5  # Of a run's features. Above it, the page warns.

_Rows = list[tuple[object, ...]]


def write_report(
    path: Path, command: str, selection: Selection, funnel: Funnel, drift: Markup | None = None
) -> None:
    """Write the page of a finished export. `drift` is the section about the alignment that it computed."""
    evidence, alignment = gather(selection), selection.alignment
    too_many_false = funnel.expected_false > HIGH_FALSE_SHARE * funnel.exported.recovered
    write_page(
        path,
        "export/report/templates/report.html.j2",
        command=command,
        name=Path(selection.layout.path).name,
        layout=selection.layout,
        config=selection.config,
        alignment=alignment,
        funnel=funnel,
        evidence=evidence,
        drift=drift,
        plots=plots,
        expected_false=rounded_count(funnel.expected_false),
        stricter_cut=stricter_cut(selection, alignment) if alignment and too_many_false else None,
        mostly_recovered=[
            run.filename
            for run in funnel.runs
            if run.exported.recovered > _HIGH_RECOVERED_SHARE * run.exported.total
        ],
        curves=[(curve, _cut_rows(curve)) for curve in evidence.curves],
        completeness=_completeness_rows(funnel, evidence) if funnel.exported.total else [],
        runs=[
            (number, run.filename, run.exported.base, run.exported.recovered, run.cells.recovered)
            for number, run in enumerate(funnel.runs, 1)
        ],
        steps=_funnel_rows(funnel),
        options=[
            (name, None if value is None else str(value))
            for name, value in effective_options(selection).items()
        ],
    )


def _cut_rows(curve: CutCurve) -> _Rows:
    return [
        (
            f"{row.threshold:g} (this export)" if row.threshold == curve.cut else f"{row.threshold:g}",
            row.exported,
            round(row.expected_false, 1),
            Share(row.expected_false / row.exported) if row.exported else None,
        )
        for row in curve.usual
    ]


def _completeness_rows(funnel: Funnel, evidence: Evidence) -> _Rows:
    before, after = evidence.completeness
    cells = funnel.precursors * len(funnel.runs)
    return [
        ("Cells with a value", funnel.cells.base, funnel.cells.total),
        ("Share of all cells", Share(funnel.cells.base / cells), Share(funnel.cells.total / cells)),
        ("Precursors seen in every run", before[-1], after[-1]),
    ]


def _funnel_rows(funnel: Funnel) -> _Rows:
    removed = [(f"Removed: {removal.label}", removal.features) for removal in funnel.removals]
    steps = [("Selected", funnel.selected), *removed, ("Exported", funnel.exported)]
    return [
        ("In the file", None, None, funnel.features),
        *((label, count.base, count.recovered, count.total) for label, count in steps),
    ]
