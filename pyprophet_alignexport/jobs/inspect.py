"""Describe an input, and what recovery would give, without exporting it."""

from collections.abc import Iterator

from ..core.options import ExportConfig
from ..core.paths import StrPaths
from ..export.diagnostics.error_rate import yields
from ..export.diagnostics.funnel import count_funnel, why_empty
from ..export.diagnostics.warnings import warn_of_unused_thresholds
from ..export.select.admitted import Needs
from ..export.select.alignment import check_qvalues, find_alignment, warn_if_foreign
from ..export.select.selection import select
from ..results.alignment import Alignment, UnusableAlignment
from ..results.layout import Layout
from ..results.opening import open_layout
from ..results.relations import LEVELS

_THRESHOLDS = (0.01, 0.05, 0.1, 0.3, 0.5, 0.7, 0.9)
_LISTED_RUNS = 20


def inspect(path: StrPaths, config: ExportConfig) -> list[str]:
    """Return the lines of the description."""
    with open_layout(path, config) as layout:
        return [*_contents(layout), *_recovery(layout, config)]


def _line(label: str, text: object) -> str:
    return f"{label:<16}{text}"


def _contents(layout: Layout) -> Iterator[str]:
    contents = layout.contents
    yield _line("Input", layout.path)
    yield _line("Layout", layout.name)
    yield _line("Analytes", "small molecules" if contents.compounds else "peptides")
    yield _line("Features", f"{contents.features:,}")
    yield _line("Runs", f"{len(contents.runs):,}")
    for run in contents.runs[:_LISTED_RUNS]:
        yield _line("", f"{run.filename}  (id {run.id})")
    if len(contents.runs) > _LISTED_RUNS:
        yield _line("", f"and {len(contents.runs) - _LISTED_RUNS:,} more")
    yield _line("Scores", ", ".join(sorted(contents.scores)) or "none")
    for level in LEVELS:
        contexts = [context for scored, context in contents.contexts if scored == level]
        yield _line(f"{level.title()} scores", ", ".join(contexts) or "none")


def _recovery(layout: Layout, config: ExportConfig) -> Iterator[str]:
    contents = layout.contents
    alignment = find_alignment(layout, config)
    if not contents.features or not contents.runs or not contents.has_peak_group_scores:
        lack = "`pyprophet score --level ms2` has not run" if contents.features else "there are no features"
        yield _line("Alignment", f"{'not usable' if alignment else 'none'}; {lack}")
        return
    selection = select(layout, config, None, Needs())
    funnel = count_funnel(selection)
    warn_of_unused_thresholds(
        selection._replace(alignment=alignment if isinstance(alignment, Alignment) else None)
    )
    yield _line(
        "Base features",
        f"{funnel.selected.base:,} with a q-value under {config.max_rs_peakgroup_qvalue:g}; "
        f"{funnel.exported.base:,} pass the filters",
    )
    if not funnel.exported.total:
        yield _line("", why_empty(selection, funnel))
    if alignment is None:
        yield _line("Alignment", "none; `alignexport align` or `export --align` computes one")
    elif isinstance(alignment, UnusableAlignment):
        yield _line("Alignment", f"in {alignment.path}, but not usable: {alignment.problem}")
    else:
        check_qvalues(alignment, config)
        table = yields(layout, config, alignment, sorted({*_THRESHOLDS, config.max_alignment_pep}))
        foreign = not table[-1].recovered and warn_if_foreign(layout, alignment)
        state = "but not usable: no link names a feature of this input" if foreign else "usable"
        yield _line("Alignment", f"in {alignment.path}, {state}")
        yield ""
        yield "--max_alignment_pep   recovered   pass the filters   expected false"
        for row in table:
            yield f"{row.threshold:>19g}{row.recovered:>12,}{row.exported:>19,}{row.expected_false:>17,.1f}"
