"""The numbers behind an export's report, reduced to what a plot can show."""

from dataclasses import dataclass

from ...core.engine import Engine, Table
from ..select.selection import Selection
from .cuts import CutCurve, cut_curves
from .deviations import time_deviations
from .histogram import Histogram, count_histogram
from .link_scores import LinkScores, link_scores


@dataclass(frozen=True)
class Evidence:
    """What was measured of an export. Its histograms have the kinds base and recovered.

    Attributes
    ----------
    completeness
        For 0, 1, 2... runs: how many precursors are seen in that many, before and after recovery.
    deviation
        Seconds from where the precursor's other base features put it, once the run's drift is removed.
    """

    completeness: tuple[list[int], list[int]]
    log_intensity: Histogram | None
    deviation: Histogram | None
    links: LinkScores | None
    curves: list[CutCurve]

    @property
    def intensity_ratio(self) -> float | None:
        """The median intensity of the recovered features over that of the base features."""
        medians = self.log_intensity.medians if self.log_intensity else {}
        return 10 ** (medians["recovered"] - medians["base"]) if len(medians) == 2 else None


def gather(selection: Selection) -> Evidence:
    """Measure a finished export."""
    engine, alignment, peaks = selection.engine, selection.alignment, selection.peaks
    with engine.workspace():
        features = engine.store(
            "exported_features",
            f"SELECT DISTINCT feature_id, run_id, precursor_id, rt, intensity, recovered, qvalue FROM {peaks}",
        )
        log_intensities = f"""(
            SELECT log10(intensity) AS x, if(recovered, 'recovered', 'base') AS kind
            FROM {features} WHERE intensity > 0)"""
        with engine.workspace():
            links = link_scores(selection, alignment) if alignment else None
        return Evidence(
            completeness=_completeness(engine, peaks, len(selection.layout.contents.runs)),
            log_intensity=count_histogram(engine, log_intensities, 0.001),
            deviation=count_histogram(engine, time_deviations(engine, features), 0.02),
            links=links,
            curves=cut_curves(selection, alignment) if alignment and links and links.targets else [],
        )


def _completeness(engine: Engine, peaks: Table, runs: int) -> tuple[list[int], list[int]]:
    def tally(condition: str) -> list[int]:
        counts = dict(
            engine.rows(f"""
                SELECT runs, count(*) FROM (
                    SELECT count(DISTINCT run_id) FILTER ({condition}) AS runs FROM {peaks} GROUP BY analyte_id
                ) GROUP BY runs""")
        )
        return [counts.get(seen, 0) for seen in range(runs + 1)]

    return tally("NOT recovered"), tally("true")
