"""The steps of an alignment, from an open result file to scored links."""

import logging
import math
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from ..core.arrays import Columns, concatenate
from ..core.progress import step
from ..core.runs import Run
from ..results.layout import Layout
from .config import AlignConfig
from .drift import Drift, calibrate
from .matching import match
from .peaks import Peaks
from .rt_map import read_rt_map
from .scoring import score_links
from .similarity import describe
from .window import Window, find_window

logger = logging.getLogger(__name__)

_CHANCE_SHARE = 0.15
_KEPT = ("feature_id", "precursor_id", "run", "decoy", "rt", "rt_offset", "member", "reference", "moved")


@dataclass(frozen=True)
class Linked:
    """An alignment and how it came about. `links` are sorted by precursor and run, targets first."""

    runs: tuple[Run, ...]
    drift: Drift
    window: Window
    links: Columns


def link(layout: Layout, config: AlignConfig) -> Linked:
    step(f"Reading {layout.path} ({layout.name}).")
    maps = [read_rt_map(*entry, layout.contents.runs) for entry in config.rt_map]
    peaks = Peaks(layout, config.max_rs_peakgroup_qvalue)
    # Sums in linear algebra round differently at each thread count.
    with threadpool_limits(1):
        step(f"Calibrating {len(peaks.runs):,} runs.")
        drift = calibrate(peaks, maps, config)
        window = find_window(peaks, drift, config)
        mobility = f" and {window.im:.3g} in ion mobility" if math.isfinite(window.im) else ""
        step(f"Matching within {window.rt:.1f} s{mobility}.")
        precursors, candidates = _candidates(peaks, drift, window)
        step("Scoring the links.")
        links = score_links(precursors, candidates, len(peaks.runs), peaks.path)
    for run, rt_map in drift.mapped.items():
        peps = links["link_pep"][links["counted"] & (links["run"] == run)]
        if (1 - peps).sum() <= _CHANCE_SHARE * len(peps):
            logger.warning(
                "%s: its links are little better than chance. Unless it is a blank, check that %s is its map, "
                "and that --rt_map names the query first.",
                peaks.runs[run].filename,
                rt_map.path,
            )
    return Linked(peaks.runs, drift, window, links)


def _candidates(peaks: Peaks, drift: Drift, window: Window) -> tuple[Columns, Columns]:
    if not peaks.load_fragments():
        logger.warning("%s has no fragment areas, so far fewer links can be told from chance.", peaks.path)
    all_precursors, all_candidates = [], []
    for batch in peaks.batches(drift.placed):
        precursors, candidates = match(batch, drift, window)
        description = describe(candidates, peaks.fragments(candidates["feature_id"]), drift, window)
        all_precursors.append(precursors)
        all_candidates.append({name: candidates[name] for name in _KEPT} | description)
    return _by_precursor(all_precursors), _by_precursor(all_candidates)


def _by_precursor(batches: list[Columns]) -> Columns:
    columns = concatenate(batches)
    order = np.argsort(columns["precursor_id"], kind="stable")
    return {name: columns.pop(name)[order] for name in list(columns)}
