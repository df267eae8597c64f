"""An export's report: what was quantified, how well, and which runs need a look. The templates hold the words."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from ...core.arrays import Floats
from ...core.runs import Run, bare_name
from ...output.charts import Chart
from ...output.html import Fold, Share, is_blank, write_page
from ..diagnostics.agreement import MIN_SHARED, ColumnComparer
from ..diagnostics.error_rate import HIGH_FALSE_SHARE, rounded_count, stricter_cut
from ..diagnostics.flags import RunChecks
from ..diagnostics.funnel import Count, why_empty
from ..diagnostics.grid import rows_that_fit, sample_matrix
from ..diagnostics.outcome import Outcome
from ..diagnostics.summary import effective_options
from ..diagnostics.warnings import not_applied
from . import plots
from .confirmation import Check, check_recovery
from .coverage import Coverage, find_coverage, peptides_per_protein
from .link_scores import LinkScores, link_scores
from .plots import Columns
from .variation import GOOD_CV, CVs, cvs_by_condition, principal_components

# They never change a result, and so must not change the page.
_RESOURCES = ("threads", "memory_limit", "temp_dir", "scheduler")

_Rows = list[tuple[object, ...]]


def write_report(path: Path, outcome: Outcome, checks: RunChecks, own_links: Markup | None) -> None:
    """Write the page. `own_links` is the part about the alignment, if the export computed that."""
    write_page(
        path,
        "export/report/templates/report.html.j2",
        **outcome._asdict(),
        name=Path(outcome.selection.layout.path).name,
        config=outcome.selection.config,
        alignment=outcome.selection.alignment,
        page=_Page(outcome, checks),
        own_links=own_links,
    )


def short_names(runs: Sequence[Run]) -> list[str]:
    """Return the runs' names without folder and suffix, unless two would then be the same."""
    names = [bare_name(run.filename) for run in runs]
    return names if len(set(names)) == len(names) else [run.filename for run in runs]


class _Values(NamedTuple):
    """A sample of the `log2` values of one `level`."""

    level: str
    log2: Floats
    columns: Columns


class _Page:
    """The numbers, charts and tables that the templates ask for, in the page's order."""

    def __init__(self, outcome: Outcome, checks: RunChecks) -> None:
        self._outcome = outcome
        self._selection = outcome.selection
        self._funnel = outcome.funnel
        self._checks = checks
        self._sample = checks.sample
        names = short_names(outcome.selection.layout.contents.runs)
        is_flagged = [bool(flags) for flags in checks.flags]
        self._runs = Columns("run", names, outcome.conditions, outcome.fractions, is_flagged)
        self.columns = self._matrix_columns()
        self.expected_false = rounded_count(outcome.funnel.expected_false)
        self.coverage = find_coverage(outcome)
        self.recovery_checks = check_recovery(checks.sample, outcome.conditions, outcome.fractions)

    def _matrix_columns(self) -> Columns:
        runs = self._runs
        merged_into = self._outcome.merged_into
        if merged_into is None:
            return runs
        names = self._outcome.matrices[0].columns
        condition = dict(zip(merged_into, runs.conditions, strict=True))
        flagged = {
            column for column, is_flagged in zip(merged_into, runs.is_flagged, strict=True) if is_flagged
        }
        places = range(len(names))
        return Columns(
            "sample", names, [condition[i] for i in places], [""] * len(names), [i in flagged for i in places]
        )

    @cached_property
    def _main_values(self) -> _Values:
        """Those of the main matrix; or the precursors', if that is too small to compare runs on."""
        for matrix in self._outcome.matrices[:1]:
            log2 = sample_matrix(self._selection.engine, matrix, matrix.cells)
            if len(log2) >= MIN_SHARED or self._outcome.normalised_matrix:
                return _Values(matrix.level, log2, self.columns)
        return _Values("precursor", self._sample.log2, self._runs)

    def why_empty(self) -> str:
        reason = why_empty(self._selection, self._funnel)
        return reason[0].upper() + reason[1:]

    def stricter_cut(self) -> str | None:
        alignment = self._selection.alignment
        is_high = self._funnel.expected_false > HIGH_FALSE_SHARE * self._funnel.exported.recovered
        return stricter_cut(self._selection, alignment) if alignment and is_high else None

    def misaligned(self) -> Count | None:
        removed = {removal.name: removal.features for removal in self._funnel.removals}
        return removed.get("drop_misaligned")

    def known_factors(self) -> list[float]:
        factors = self._checks.factors
        return [] if factors is None else factors[~np.isnan(factors)].tolist()

    def unscored_levels(self) -> list[str]:
        """Those whose global filter was wanted, and could not apply."""
        selection = self._selection
        wanted = [level for level in ("peptide", "protein") if getattr(selection.config, level)]
        skipped = {} if selection.layout.contents.compounds else not_applied(selection)
        return [level for level in wanted if f"max_global_{level}_qvalue" in skipped]

    def flagged_rows(self) -> _Rows:
        """The runs with the most flags come first."""
        flagged = [(run, flags) for run, flags in enumerate(self._checks.flags) if flags]
        return [
            (run + 1, self._runs.names[run], " ".join(flag.words for flag in flags))
            for run, flags in sorted(flagged, key=lambda each: -len(each[1]))
        ]

    def count_charts(self) -> list[Chart]:
        """Of the proteins or genes; and of the precursors, which are always counted by run, as for the flags."""
        grouped = [level for level in self.coverage if level.level in ("protein", "gene")][:1]
        return [
            *(plots.counts_chart(level.level, level.columns, self._columns_of(level)) for level in grouped),
            plots.counts_chart("precursor", [run.cells for run in self._funnel.runs], self._runs),
        ]

    def completeness_charts(self) -> list[Chart]:
        first = self.coverage[0]
        charts = [plots.completeness_chart(first, self._columns_of(first).kind)]
        if proteins := peptides_per_protein(self._outcome):
            charts.append(plots.peptides_chart(proteins))
        return charts

    def _columns_of(self, level: Coverage) -> Columns:
        is_matrix = any(matrix.level == level.level for matrix in self._outcome.matrices)
        return self.columns if is_matrix else self._runs

    def level_table(self) -> tuple[list[str], _Rows]:
        levels = self.coverage
        before = levels if self._funnel.exported.recovered else []
        return _without_blank_columns(
            {
                "": [f"{level.level.capitalize()}s" for level in levels],
                "In all": [level.rows for level in levels],
                "Cells with a value": [Share(level.filled.total / level.size) for level in levels],
                "Cells without recovery": [Share(level.filled.base / level.size) for level in before],
                "Complete rows": [level.seen_after[-1] for level in levels],
                "Complete without recovery": [level.seen_before[-1] for level in before],
            }
        )

    def sampled_precursors(self) -> int | None:
        """How many precursors the sample has, unless that is all of them."""
        rows = len(self._sample.log2)
        return rows if rows == rows_that_fit(len(self._runs.names)) < self._funnel.precursors else None

    def intensity_charts(self) -> list[Chart]:
        after = _Values("precursor", self._sample.log2, self._runs)
        before = self._sample.unscaled
        if matrix := self._outcome.normalised_matrix:
            after = self._main_values
            before = sample_matrix(self._selection.engine, matrix, matrix.unscaled)
        if np.isnan(after.log2).all():
            return []
        stages = {"before normalisation": before, "after normalisation": after.log2}
        if self._checks.factors is None:
            stages = {"not normalised": before}
        return [
            plots.intensity_chart(f"{after.level.capitalize()}s, {stage}", log2, after.columns)
            for stage, log2 in stages.items()
        ]

    def agreement_charts(self) -> list[Chart]:
        level, log2, columns = self._main_values
        components = principal_components(log2)
        charts = [plots.components_chart(components, columns, level) if components else None]
        differences = np.array([peers.difference for peers in self._checks.peers])
        if len(columns.names) <= plots.NAMED_COLUMNS:
            charts.append(plots.correlation_chart(ColumnComparer(log2).pairs().correlation, columns, level))
        elif not np.isnan(differences).all():
            charts.append(plots.difference_chart(differences, self._runs))
        return list(filter(None, charts))

    @cached_property
    def cvs(self) -> dict[str, dict[str, CVs]]:
        """The precursors' by condition, without recovered values and with them. Empty if there are none."""
        series = {"base": self._sample.base}
        if self._sample.recovered.any():
            series["with recovery"] = self._sample.log2
        runs = self._runs
        cvs = {key: cvs_by_condition(log2, runs.conditions, runs.fractions) for key, log2 in series.items()}
        return (
            cvs if any(len(each.values) for of_series in cvs.values() for each in of_series.values()) else {}
        )

    def cv_chart(self) -> Chart:
        return plots.cv_chart({key: list(by_condition.values()) for key, by_condition in self.cvs.items()})

    def cv_table(self) -> tuple[list[str], _Rows]:
        conditions = list(self.cvs["base"])
        table: dict[str, Sequence[object]] = {"Condition": conditions}
        for key, cvs in self.cvs.items():
            table[f"Precursors' median CV, {key}"] = [Share(each.median) for each in cvs.values()]
            table[f"Precursors under {GOOD_CV:.0%}, {key}"] = [each.good for each in cvs.values()]
        level, log2, columns = self._main_values
        if level != "precursor":
            cvs = cvs_by_condition(log2, columns.conditions, columns.fractions)
            medians = [Share(cvs[condition].median) if condition in cvs else None for condition in conditions]
            table[f"{level.capitalize()}s' median CV"] = medians
        return _without_blank_columns(table)

    def check_charts(self) -> list[Chart]:
        return [plots.check_chart(check) for check in self.recovery_checks]

    @staticmethod
    def check_rows(check: Check) -> _Rows:
        return [
            (
                name,
                tally.values,
                *(Share(count / tally.values) for count in (tally.confirmed, tally.off, tally.alone)),
                Fold(tally.ratio),
            )
            for name, tally in check.tallies.items()
        ]

    def run_table(self) -> tuple[list[str], _Rows]:
        runs = self._funnel.runs
        return _without_blank_columns(
            {
                "No.": range(1, len(runs) + 1),
                "Run": [run.filename for run in runs],
                "Condition": self._runs.conditions,
                "Fraction": self._runs.fractions,
                "Base precursors": [run.cells.base for run in runs],
                "Recovered precursors": [run.cells.recovered for run in runs]
                if self._selection.alignment
                else [],
                "Scaled by": [] if self._checks.factors is None else self._checks.factors.tolist(),
                "Fold from closest": [Fold(2**peers.difference) for peers in self._checks.peers],
                "Flags": [", ".join(flag.reason for flag in flags) for flags in self._checks.flags],
            }
        )

    def stored_links(self) -> tuple[LinkScores, Chart | None]:
        alignment = self._selection.alignment
        assert alignment
        with self._selection.engine.workspace():
            links = link_scores(self._selection, alignment)
        return links, plots.links_chart(links, is_ours=alignment.maker == "alignexport")

    def funnel_rows(self) -> _Rows:
        funnel = self._funnel
        removed = [(f"Removed: {removal.label}", removal.features) for removal in funnel.removals]
        steps = [("Selected", funnel.selected), *removed, ("Exported", funnel.exported)]
        return [
            ("In the file", None, None, funnel.features),
            *((label, count.base, count.recovered, count.total) for label, count in steps),
        ]

    def option_rows(self) -> _Rows:
        values = {
            name: None if value is None else str(value)
            for name, value in effective_options(self._selection).items()
        }
        values |= {
            name: f"not applied, because {reason}" for name, reason in not_applied(self._selection).items()
        }
        return [(name, value) for name, value in values.items() if name not in _RESOURCES]


def _without_blank_columns(table: dict[str, Sequence[object]]) -> tuple[list[str], _Rows]:
    """Return the headers and the rows of a `table` that is given by column."""
    shown = {header: cells for header, cells in table.items() if not all(map(is_blank, cells))}
    return list(shown), list(zip(*shown.values(), strict=True))
