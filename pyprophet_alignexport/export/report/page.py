"""An export's report: what was quantified, how well, and which runs need a look. The templates hold the words."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from markupsafe import Markup

from ...core.arrays import Floats
from ...core.runs import Run, bare_name
from ...output.charts import Chart
from ...output.html import Fold, Share, is_blank, write_page
from ..diagnostics.agreement import Comparison
from ..diagnostics.error_rate import HIGH_FALSE_SHARE, rounded_count, stricter_cut
from ..diagnostics.flags import RunChecks
from ..diagnostics.funnel import Funnel, why_empty
from ..diagnostics.grid import rows_that_fit
from ..diagnostics.summary import effective_options
from ..select.selection import Selection
from . import plots
from .confirmation import Check, check_recovery
from .coverage import Coverage, coverage_of_peaks, peptides_per_protein
from .link_scores import LinkScores, link_scores
from .plots import Columns
from .variation import GOOD_CV, CVs, cvs_by_condition, principal_components

if TYPE_CHECKING:
    from ...tables.design import Design

# They never change a result, and so must not change the page.
_RESOURCES = ("threads", "memory_limit", "temp_dir", "scheduler")

_Rows = list[tuple[object, ...]]


def write_report(
    path: Path,
    command: str,
    selection: Selection,
    funnel: Funnel,
    checks: RunChecks,
    design: "Design | None",
    drift: Markup | None,
) -> None:
    """Write the page of a finished export. `drift` is the section about the alignment that it computed."""
    engine, alignment, sample = selection.engine, selection.alignment, checks.sample
    is_flagged = [bool(flags) for flags in checks.flags]
    runs = Columns(
        "run", short_names(selection.layout.contents.runs), checks.conditions, checks.fractions, is_flagged
    )
    coverage = _coverage(selection) if funnel.exported.total else []
    peptides = peptides_per_protein(engine, selection.analytes)
    has_values = not np.isnan(sample.log2).all()
    cvs = _cvs(checks)
    with engine.workspace():
        links = link_scores(selection, alignment) if alignment else None
    too_many_false = funnel.expected_false > HIGH_FALSE_SHARE * funnel.exported.recovered
    write_page(
        path,
        "export/report/templates/report.html.j2",
        command=command,
        name=Path(selection.layout.path).name,
        selection=selection,
        alignment=alignment,
        design=design,
        funnel=funnel,
        why_empty=None if funnel.exported.total else why_empty(selection, funnel),
        expected_false=rounded_count(funnel.expected_false),
        stricter_cut=stricter_cut(selection, alignment) if alignment and too_many_false else None,
        flagged=_flagged_rows(runs, checks) if funnel.exported.total else [],
        coverage=coverage,
        identifications=[plots.counts_chart(level, runs) for level in coverage],
        completeness=[
            *(plots.completeness_chart(level, runs.kind) for level in coverage[:1]),
            plots.peptides_chart(peptides) if peptides else None,
        ],
        levels=[_level_row(level) for level in coverage],
        sampled=len(sample.log2),
        is_sampled=len(sample.log2) == rows_that_fit(len(runs.names)) < funnel.precursors,
        intensities=[plots.intensity_chart("Precursors' intensities", sample.log2, runs)]
        if has_values
        else [],
        likeness=_likeness(sample.log2, runs, "precursor", runs, checks),
        cvs=_cv_table(cvs),
        cv_chart=plots.cv_chart({key: list(each.values()) for key, each in cvs.items()}) if cvs else None,
        checks=[
            (check, plots.check_chart(check), _check_rows(check))
            for check in check_recovery(sample, checks.peers)
        ],
        runs=_run_table(funnel, checks),
        links=links,
        links_chart=_links_chart(links, alignment.maker == "alignexport") if links and alignment else None,
        drift=drift,
        steps=_funnel_rows(funnel),
        options=_option_rows(selection),
    )


def short_names(runs: Sequence[Run]) -> list[str]:
    """Return the runs' names without folder and suffix, unless two would then be the same."""
    names = [bare_name(run.filename) for run in runs]
    return names if len(set(names)) == len(names) else [run.filename for run in runs]


def _flagged_rows(runs: Columns, checks: RunChecks) -> _Rows:
    """The runs with the most flags come first."""
    flagged = sorted(
        (run for run, flags in enumerate(checks.flags) if flags), key=lambda run: -len(checks.flags[run])
    )
    return [(run + 1, runs.names[run], " ".join(flag.words for flag in checks.flags[run])) for run in flagged]


def _coverage(selection: Selection) -> list[Coverage]:
    analytes = selection.analytes
    proteins = f"""
        SELECT analyte_id, dense_rank() OVER (ORDER BY protein) AS row FROM {analytes} WHERE protein IS NOT NULL"""
    levels = [
        coverage_of_peaks(selection, "protein", proteins),
        coverage_of_peaks(selection, "precursor", f"SELECT analyte_id, analyte_id AS row FROM {analytes}"),
    ]
    return [level for level in levels if level.rows]


def _level_row(level: Coverage) -> tuple[object, ...]:
    return (
        f"{level.level.capitalize()}s",
        level.rows,
        Share(level.filled.total / level.size),
        Share(level.filled.base / level.size),
        level.seen_after[-1],
        level.seen_before[-1],
    )


def _likeness(log2: Floats, columns: Columns, level: str, runs: Columns, checks: RunChecks) -> list[Chart]:
    components = principal_components(log2)
    charts = [plots.components_chart(components, columns, level) if components else None]
    differences = np.array([peers.difference for peers in checks.peers])
    if len(columns.names) <= plots.NAMED_COLUMNS:
        charts.append(plots.correlation_chart(Comparison(log2).pairs().correlation, columns, level))
    elif not np.isnan(differences).all():
        charts.append(plots.difference_chart(differences, runs))
    return list(filter(None, charts))


def _cvs(checks: RunChecks) -> dict[str, dict[str, CVs]]:
    sample = checks.sample
    series = (
        {"base": sample.base, "with recovery": sample.log2}
        if sample.recovered.any()
        else {"base": sample.log2}
    )
    cvs = {key: cvs_by_condition(log2, checks.conditions, checks.fractions) for key, log2 in series.items()}
    return (
        cvs
        if any(len(each.values) for by_condition in cvs.values() for each in by_condition.values())
        else {}
    )


def _cv_table(cvs: dict[str, dict[str, CVs]]) -> tuple[list[str], _Rows] | None:
    if not cvs:
        return None
    headers = ["Condition"]
    rows: dict[str, tuple[object, ...]] = {condition: (condition,) for condition in cvs["base"]}
    for key, by_condition in cvs.items():
        headers += [f"Median CV, {key}", f"Under {GOOD_CV:.0%}, {key}"]
        for condition, each in by_condition.items():
            rows[condition] += (Share(each.median), each.good)
    return headers, list(rows.values())


def _check_rows(check: Check) -> _Rows:
    return [
        (
            name,
            tally.values,
            *(Share(count / tally.values) for count in (tally.confirmed, tally.off, tally.alone)),
            Fold(tally.ratio),
        )
        for name, tally in check.tallies.items()
    ]


def _run_table(funnel: Funnel, checks: RunChecks) -> tuple[list[str], _Rows]:
    """A column that would be empty is left out."""
    columns: dict[str, Sequence[object]] = {
        "No.": range(1, len(funnel.runs) + 1),
        "Run": [run.filename for run in funnel.runs],
        "Condition": checks.conditions,
        "Fraction": checks.fractions,
        "Base precursors": [run.cells.base for run in funnel.runs],
        "Recovered precursors": [
            run.cells.recovered if funnel.cells.recovered else "" for run in funnel.runs
        ],
        "Fold from closest": [Fold(2**peers.difference) for peers in checks.peers],
        "Flags": [", ".join(flag.reason for flag in flags) for flags in checks.flags],
    }
    shown = {header: cells for header, cells in columns.items() if not all(map(is_blank, cells))}
    return list(shown), list(zip(*shown.values(), strict=True))


def _links_chart(links: LinkScores, is_ours: bool) -> Chart | None:
    if links.histogram is None:
        return None
    marked_score = None if is_ours else links.lowest_passing_score
    return plots.links_chart(
        links.histogram, is_pep=links.is_pep, marked_score=marked_score, scale_decoys=is_ours
    )


def _funnel_rows(funnel: Funnel) -> _Rows:
    removed = [(f"Removed: {removal.label}", removal.features) for removal in funnel.removals]
    steps = [("Selected", funnel.selected), *removed, ("Exported", funnel.exported)]
    return [
        ("In the file", None, None, funnel.features),
        *((label, count.base, count.recovered, count.total) for label, count in steps),
    ]


def _option_rows(selection: Selection) -> _Rows:
    options = effective_options(selection).items()
    return [
        (name, None if value is None else str(value)) for name, value in options if name not in _RESOURCES
    ]
