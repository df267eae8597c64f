"""Where the rows went: what a selection took in, what each filter removed, and what is left."""

import logging
from dataclasses import replace
from typing import NamedTuple

from ...core.engine import Table
from ...results.alignment import sum_of_peps
from ...results.relations import FEATURES, Request
from ..select.admitted import Needs
from ..select.filters import just_above
from ..select.selection import Selection, select

logger = logging.getLogger(__name__)


class Count(NamedTuple):
    """Features, by how they were selected."""

    base: int = 0
    recovered: int = 0

    @property
    def total(self) -> int:
        return self.base + self.recovered


class Removal(NamedTuple):
    name: str
    label: str
    features: Count


class RunCount(NamedTuple):
    """A run's exported features; the precursors that have a base feature, and those with only recovered."""

    id: int
    filename: str
    exported: Count
    cells: Count


class Funnel(NamedTuple):
    """`expected_false` is the sum of the PEPs of the exported features that were recovered."""

    features: int
    selected: Count
    removals: tuple[Removal, ...]
    precursors: int
    runs: tuple[RunCount, ...]
    expected_false: float

    @property
    def exported(self) -> Count:
        return _sum([run.exported for run in self.runs])

    @property
    def cells(self) -> Count:
        return _sum([run.cells for run in self.runs])

    @property
    def empty_cells(self) -> int:
        """The run-by-precursor cells that would be empty without recovery."""
        return self.precursors * len(self.runs) - self.cells.base


def count_funnel(selection: Selection) -> Funnel:
    """Count the features that `selection` admitted, and the peaks that are left of them."""
    engine = selection.engine
    peaks = selection.peaks
    best_only = selection.needs.best_only
    tally = "count(*) FILTER (NOT recovered), count(*) FILTER (recovered)"

    def counts(key: str, source: Table | str) -> dict[int | None, Count]:
        return {
            row[0]: Count(*row[1:]) for row in engine.rows(f"SELECT {key}, {tally} FROM {source} GROUP BY 1")
        }

    fates = counts("dropped_by", selection.admitted)
    # Only peptidoforms give a feature several rows, and only lesser peak groups give a cell several.
    distinct = "DISTINCT" if selection.mode == "peptidoform" else ""
    exported = counts("run_id", f"(SELECT {distinct} run_id, feature_id, recovered FROM {peaks})")
    by_cell = f"(SELECT run_id, analyte_id, bool_and(recovered) AS recovered FROM {peaks} GROUP BY ALL)"
    cells = counts("run_id", peaks if best_only else by_cell)
    removals = [Removal(f.name, f.label, fates.get(i, Count())) for i, f in enumerate(selection.filters)]
    if best_only:
        passed = fates.get(None, Count())
        left = _sum(list(exported.values()))
        lesser = Count(passed.base - left.base, passed.recovered - left.recovered)
        removals.append(Removal("best_peak_only", "not the best peak group of its run and precursor", lesser))
    runs = tuple(
        RunCount(run.id, run.filename, exported.get(run.id, Count()), cells.get(run.id, Count()))
        for run in selection.layout.contents.runs
    )
    expected_false = 0.0
    if selection.alignment:
        recovered = f"SELECT {distinct} feature_id, link_pep FROM {peaks} WHERE recovered"
        expected_false = engine.value(f"SELECT {sum_of_peps('link_pep')} FROM ({recovered})")
    return Funnel(
        features=selection.layout.contents.features,
        selected=_sum(list(fates.values())),
        removals=tuple(removals),
        precursors=engine.count(selection.analytes),
        runs=runs,
        expected_false=expected_false,
    )


def log_funnel(selection: Selection, funnel: Funnel) -> None:
    config = selection.config
    links = selection.links

    def line(number: int, text: str, sign: str = " ") -> None:
        logger.info("  %s %s  %s", sign, f"{number:,}".rjust(len(f"{funnel.features:,}")), text)

    def of_which(count: Count) -> str:
        return f" ({count.base:,} base, {count.recovered:,} recovered)" if links else ""

    line(funnel.features, "features in the file")
    if selection.mode != "unscored":
        line(funnel.selected.base, f"base: q-value under {config.max_rs_peakgroup_qvalue:g}")
    if links:
        limit = config.max_alignment_qvalue
        also = "" if limit is None else f" and q-value under {limit:g}"
        line(
            funnel.selected.recovered,
            f"recovered: alignment PEP under {config.max_alignment_pep:g}{also}",
            "+",
        )
    for removal in funnel.removals:
        if removal.features.total:
            line(removal.features.total, f"removed: {removal.label}{of_which(removal.features)}", "-")
    line(funnel.exported.total, f"exported{of_which(funnel.exported)}", "=")
    if links:
        logger.info(
            "Links: %s accepted, %s held back by an unconfident reference.",
            f"{links.accepted:,}",
            f"{links.held_back:,}",
        )
        logger.info(
            "Recovery filled %s of %s empty run-by-precursor cells.",
            f"{funnel.cells.recovered:,}",
            f"{funnel.empty_cells:,}",
        )


def why_empty(selection: Selection, funnel: Funnel) -> str:
    """Name the filter that left no rows, and the options that would let some through."""
    if funnel.selected.total:
        last = [removal for removal in funnel.removals if removal.features.total][-1]
        cause = f"the last {last.features.total:,} were removed ({last.label})"
        options = list(selection.remedies)
    else:
        cause, options = _why_no_base(selection)
    return f"no rows are left: {cause}" + (f". Some would pass with {' '.join(options)}" if options else "")


def _why_no_base(selection: Selection) -> tuple[str, list[str]]:
    """Try the q-value that admits the best feature, to see what else would stop it."""
    layout = selection.layout
    config = selection.config
    engine = selection.engine
    with engine.workspace():
        [scores] = layout.read(Request(FEATURES, ["qvalue"], unique=False))
        best = engine.value(f"SELECT min(qvalue) FROM {scores}")
        limit = config.max_rs_peakgroup_qvalue
        if best is None or best < limit:
            return "no feature has a q-value", []
        enough = just_above(best)
        trial = select(
            layout,
            replace(config, max_rs_peakgroup_qvalue=float(enough)),
            None,
            Needs(genes=selection.needs.genes),
        )
        options = [f"--max_rs_peakgroup_qvalue {enough}", *trial.remedies]
    return f"no peak group has a q-value under {limit:g}; the best is {best:.3g}", options


def _sum(counts: list[Count]) -> Count:
    return Count(sum(count.base for count in counts), sum(count.recovered for count in counts))
