"""The five stages of an alignment, from an open result file to scored links."""

import logging
import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from ..calibration.settings import changed_settings
from ..core.budget import one_native_thread
from ..core.engine import Engine, Table
from ..core.errors import ResourceError
from ..core.options import ExportConfig
from ..core.progress import step
from ..core.runs import Run
from ..core.sql import literal
from ..core.version import __version__
from ..results.alignment import Alignment, sum_of_peps
from ..results.layout import Layout
from ..results.source import StoredRows
from ..tables.design import Design
from .blocks import Blocks
from .candidates import find_candidates
from .config import AlignConfig
from .drift import Drift, RunFit, measure_drift
from .drift.rt_map import read_rt_map
from .drift.window import Window
from .features import describe_candidates
from .read import check_contents, read_cohort
from .scoring import score_links
from .scoring.peps import with_qvalues

logger = logging.getLogger(__name__)

_CHANCE_SHARE = 0.15


class Cut(NamedTuple):
    """The thresholds that an export holds links to."""

    pep: float = ExportConfig.max_alignment_pep
    qvalue: float = math.inf


NO_CUT = Cut(pep=math.inf)


@dataclass(frozen=True)
class Linked:
    """An alignment and how it came about.

    `links` has the columns of `LINKS` and these: precursor_id, run (a position in `runs`), rt, rt_offset, cosine,
    match_pep, reference_pep, and `weak` for a weak peak group of a target precursor. The q-values are about the
    weak targets.
    """

    layout: Layout
    config: AlignConfig
    drift: Drift
    window: Window
    links: Table

    @property
    def runs(self) -> tuple[Run, ...]:
        return self.layout.contents.runs

    @property
    def run_fits(self) -> tuple[RunFit, ...]:
        """How each of `runs` was placed, and how well."""
        return self.drift.run_fits

    @cached_property
    def faults(self) -> dict[int, str]:
        """What is wrong with each poorly aligned run, by its place."""
        faults = {}
        for place, fit in enumerate(self.run_fits):
            if fit.left_out and not fit.alone_in_group:
                faults[place] = "it was left out, so nothing is recovered in it"
            elif fit.median_residual > self.window.rt:
                faults[place] = (
                    f"its confident peaks typically lie {fit.median_residual:.0f} seconds off its curve, "
                    f"and the tolerance is {self.window.rt:.0f}"
                )
            elif fit.doubtful:
                faults[place] = (
                    f"its times are uncertain by {fit.scatter:.0f} seconds, far more than the other runs'"
                )
        return faults

    @property
    def engine(self) -> Engine:
        return self.layout.engine

    @property
    def alignment(self) -> Alignment:
        """The links as an export takes them."""
        rows = StoredRows(self.layout.path, self.engine, f"FROM {self.links}")
        return Alignment(
            rows,
            base_qvalue=self.config.max_rs_peakgroup_qvalue,
            maker="alignexport",
            doubtful_runs=frozenset(fit.run.id for fit in self.run_fits if fit.doubtful),
        )

    def passing(self, *cuts: Cut) -> list[tuple[int, float]]:
        """For each cut: how many links to weak peak groups pass it, and how many of those should be false."""
        conditions = (f"pep < {literal(cut.pep)} AND qvalue < {literal(cut.qvalue)}" for cut in cuts)
        tallies = (f"(count(*) FILTER ({each}), {sum_of_peps('pep', each)})" for each in conditions)
        return list(
            self.engine.rows(f"SELECT {', '.join(tallies)} FROM {self.links} WHERE weak AND target")[0]
        )

    @property
    def settings(self) -> dict[str, Any]:
        """What decided the links, and which runs fared badly. Threads, memory and folders play no part."""
        config = self.config
        window = self.window
        groups = (
            {"design": Path(config.design).name, "align_within": config.align_within} if config.design else {}
        )
        return {
            "version": __version__,
            "max_rs_peakgroup_qvalue": config.max_rs_peakgroup_qvalue,
            "target_rt_tolerance": config.target_rt_tolerance,
            "target_mobility_tolerance": config.target_mobility_tolerance,
            "rt_map": [[query, reference, Path(file).name] for query, reference, file in config.rt_map],
            **groups,
            **changed_settings(config),
            "rt_tolerance": window.rt,
            "mobility_tolerance": window.im if math.isfinite(window.im) else None,
            "runs_left_out": [fit.run.filename for fit in self.run_fits if fit.left_out],
            "doubtful_run_ids": [str(fit.run.id) for fit in self.run_fits if fit.doubtful],
        }


def link(layout: Layout, config: AlignConfig, design: Design | None) -> Linked:
    """Align the runs of an open `layout`. Its engine sets the threads and memory, whatever `config` says.

    `design` is what the file `config.design` says of these runs.

    Raises
    ------
    TooSmallToAlign
        If there are too few runs, shared precursors or links.
    """
    engine = layout.engine
    try:
        with one_native_thread(), engine.budget.room_for_arrays():
            with engine.workspace() as kept:
                drift, window, links = _link(layout, config, design)
                kept.append(links)
            linked = Linked(layout, config, drift, window, with_qvalues(engine, links))
    except MemoryError as error:
        raise ResourceError(f"{layout.path}: this machine has too little free memory to align it") from error
    _warn_of_bad_maps(linked)
    return linked


def _link(layout: Layout, config: AlignConfig, design: Design | None) -> tuple[Drift, Window, Table]:
    step(f"Reading {layout.path} ({layout.name}).")
    check_contents(layout)
    runs = layout.contents.runs
    maps = [read_rt_map(*entry, runs) for entry in config.rt_map]
    with layout.engine.temporary_folder() as folder:
        cohort = read_cohort(layout, Blocks(layout.engine, layout.contents.features, folder), config, design)
        step(f"Calibrating {len(runs):,} runs.")
        drift, window = measure_drift(cohort, maps, config)
        mobility = f" and {window.im:.3g} in ion mobility" if math.isfinite(window.im) else ""
        step(f"Matching within {window.rt:.1f} s{mobility}.")
        matched = find_candidates(cohort, drift, window)
        step("Describing the candidates.")
        evidence = describe_candidates(cohort, matched, drift, window)
        step("Scoring the links.")
        return drift, window, score_links(cohort, matched, evidence)


def _warn_of_bad_maps(linked: Linked) -> None:
    for run, fit in enumerate(linked.run_fits):
        if fit.rt_map is None:
            continue
        true_share = linked.engine.value(
            f"SELECT 1 - avg(match_pep) FROM {linked.links} WHERE weak AND target AND run = {run}"
        )
        if (true_share or 0) <= _CHANCE_SHARE:
            logger.warning(
                "%s: its links are little better than chance. Unless it is a blank, check that %s is its map, "
                "and that --rt_map names the query first.",
                fit.run.filename,
                fit.rt_map.path,
            )
