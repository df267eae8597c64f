"""One export from start to end: open the input, select, write, and publish all outputs or none."""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ..core.errors import InputError
from ..core.options import ExportConfig
from ..core.paths import StrPath
from ..core.progress import finish, step, timed
from ..export.diagnostics.error_rate import log_error_rate
from ..export.diagnostics.funnel import Funnel, count_funnel, log_funnel, why_empty
from ..export.diagnostics.warnings import tell_of_unjudged_runs, warn_of_unused_thresholds
from ..export.quantify.labels import warn_of_doubtful_labels
from ..export.select.admitted import Needs
from ..export.select.alignment import alignment_to_use, find_alignment, warn_if_foreign
from ..export.select.selection import Selection, select
from ..output.atomic import STDOUT, Outputs
from ..output.formats import Format, table_format
from ..output.tabular import Sheet, warn_of_escapes, write_sheet
from ..results.alignment import Alignment, UnusableAlignment
from ..results.changes import unchanged
from ..results.layout import Layout
from ..results.opening import find_input, open_layout

if TYPE_CHECKING:
    from ..align.pipeline import Linked
    from ..export.formats.matrix import Matrix
    from ..export.quantify.quantities import FragmentNeeds, Quantities
    from ..tables.design import Design, DesignFile

logger = logging.getLogger(__name__)

_LISTED_OUTPUTS = 5


class Job(NamedTuple):
    """An input, its options, and the side outputs that every kind of export offers."""

    paths: Sequence[Path]
    config: ExportConfig
    summary: StrPath | None = None
    report: StrPath | None = None


class Session:
    """An open input. Call `stage` for each output, `select` or `quantify` once, and then `write`."""

    selection: Selection
    funnel: Funnel
    linked: "Linked | None" = None  # The alignment, if the export computed it.
    design: "Design | None" = None  # What each run is, if the export was given a design.
    quantities: "Quantities | None" = None  # Of every export but a table.

    def __init__(
        self, layout: Layout, config: ExportConfig, outputs: Outputs, staged: dict[str, Path]
    ) -> None:
        self.layout = layout
        self.written: dict[str, int] = {}
        self.escaped = 0
        self.matrices: list[Matrix] = []
        self._config = config
        self._outputs = outputs
        self._staged = staged

    def stage(self, out: StrPath) -> None:
        self._staged[os.fspath(out)] = self._outputs.stage(out)

    def withdraw(self, out: StrPath) -> None:
        """Remove the file `out` when the outputs are published."""
        self._outputs.withdraw(out)

    @cached_property
    def stored_alignment(self) -> Alignment | UnusableAlignment | None:
        """The alignment that the options name, or else the input's own."""
        return find_alignment(self.layout, self._config)

    def quantify(
        self,
        config: ExportConfig,
        needs: Needs,
        *,
        fragments: "FragmentNeeds",
        labels: bool,
        may_be_empty: bool = True,
    ) -> "Quantities":
        """Select, and then correct and normalise. `fragments` and `labels` say what the caller needs of those."""
        from ..export.quantify.plan import make_plan
        from ..export.quantify.quantities import find_quantities

        plan = make_plan(config, self.layout.contents.runs, self.design)
        selection = self.select(config, needs, may_be_empty=may_be_empty)
        self.quantities = find_quantities(selection, plan, fragments=fragments, labels=labels)
        return self.quantities

    def select(self, config: ExportConfig, needs: Needs, *, may_be_empty: bool = True) -> Selection:
        """Select and log the funnel. No rows is a warning if the output `may_be_empty`, and else an error."""
        layout = self.layout
        if needs.best_only and layout.contents.unscored and layout.contents.features:
            raise InputError(
                f"{layout.path}: has no scores to tell the best peak groups by; `pyprophet score` adds them"
            )
        if config.align:
            from .align import compute_alignment

            alignment, self.linked = compute_alignment(layout, config, self.design)
        else:
            alignment = alignment_to_use(layout, config, lambda: self.stored_alignment)
        step("Selecting features")
        self.selection = select(layout, config, alignment, needs)
        linked_features = f"{self.selection.admitted} WHERE link_pep IS NOT NULL"
        if alignment and not config.align and not layout.engine.count(linked_features):
            warn_if_foreign(layout, alignment)
        self.funnel = count_funnel(self.selection)
        warn_of_unused_thresholds(self.selection)
        log_funnel(self.selection, self.funnel)
        tell_of_unjudged_runs(self.selection)
        pools_precursors = not needs.all_columns and config.level != "precursor"
        if pools_precursors or config.label:
            warn_of_doubtful_labels(self.selection)
        if alignment:
            log_error_rate(self.selection, alignment, self.funnel)
        if not self.funnel.exported.total:
            message = f"{layout.path}: {why_empty(self.selection, self.funnel)}"
            if not may_be_empty:
                raise InputError(message)
            logger.warning("%s.", message)
        return self.selection

    def write(self, sheet: Sheet, out: StrPath) -> None:
        config = self.selection.config
        name = os.fspath(out)
        if not self.written:
            step("Writing")
        with timed("write"):
            self.written[name], escaped = write_sheet(
                self.layout.engine,
                sheet,
                self._staged[name],
                csv=config.csv,
                escape=config.escape_formulas,
            )
        self.escaped += escaped


@contextmanager
def exporting(
    job: Job,
    command: str,
    outs: Sequence[StrPath | None] = (),
    inputs: Sequence[StrPath] = (),
    design: "DesignFile | None" = None,
) -> Iterator[Session]:
    """Refuse outputs that cannot be written, then open the input. `inputs` are the other files read.

    A command that requires columns of the design gives `design`, already read. Otherwise the options' is read.
    """
    found = find_input(job.paths)
    config = job.config
    if design is None and config.design is not None:
        from ..tables.design import DesignFile

        design = DesignFile(Path(config.design), list(filter(None, [config.align_within])))
    protected = [*found.files, *inputs, *filter(None, [config.alignment, config.design, config.normalize_on])]
    with Outputs(protected, config.temp_dir) as outputs:
        tables = [(out, table_format(out, csv=config.csv)) for out in outs if out is not None]
        named = [*tables, (job.summary, Format.JSON), (job.report, Format.HTML)]
        staged = {os.fspath(out): outputs.stage(out, holds) for out, holds in named if out is not None}
        with (
            unchanged(map(Path, filter(None, [config.alignment]))),
            open_layout(found, config, config.scheduler) as layout,
        ):
            _log_input(layout)
            session = Session(layout, config, outputs, staged)
            if design is not None:
                session.design = design.match(layout.contents.runs)
            yield session
            if job.summary is not None or job.report is not None:
                summary, report = (
                    None if out is None else staged[os.fspath(out)] for out in (job.summary, job.report)
                )
                _write_records(session, command, summary, report)
        finish()
    warn_of_escapes(session.escaped)
    _log_outputs(session.written, [job.summary, job.report])


def _write_records(session: Session, command: str, summary: Path | None, report: Path | None) -> None:
    """Write the summary, the report or both. They share the runs' flags."""
    from ..export.diagnostics.flags import check_runs
    from ..export.diagnostics.outcome import Outcome

    linked = session.linked
    outcome = Outcome(
        command, session.selection, session.funnel, session.design, session.quantities, session.matrices
    )
    checks = check_runs(outcome, linked.faults if linked else None)
    if summary:
        from ..export.diagnostics.summary import write_summary

        write_summary(summary, outcome, checks, session.written)
    if report:
        from ..export.report.page import short_names, write_report

        step("Drawing the report")
        own_links = None
        if linked:
            from ..align.report.page import links_section

            own_links = links_section(linked, short_names(linked.runs))
        write_report(report, outcome, checks, own_links)


def _log_input(layout: Layout) -> None:
    contents = layout.contents
    facts = [layout.name, f"{len(contents.runs):,} run(s)"]
    if len(layout.paths) > 1:
        facts.insert(1, f"{len(layout.paths):,} files")
    if contents.compounds:
        facts.append("small molecules")
    if contents.unscored:
        facts.append("unscored")
    logger.info("Layout: %s.", ", ".join(facts))


def _log_outputs(written: dict[str, int], others: Sequence[StrPath | None]) -> None:
    if len(written) > _LISTED_OUTPUTS:
        first = next(iter(written))
        total = sum(written.values())
        logger.info("Wrote %s rows to %s files; the first is %s.", f"{total:,}", f"{len(written):,}", first)
    else:
        for name, rows in written.items():
            logger.info("Wrote %s rows to %s.", f"{rows:,}", "stdout" if name == STDOUT else name)
    for other in filter(None, others):
        logger.info("Wrote %s.", other)
