"""Name the runs that need a look, and say why. A run is only ever compared with those of its own fraction."""

import logging
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple, Protocol

import numpy as np

from ...core.arrays import Floats, median
from ..select.selection import Selection
from .agreement import Peers, find_peers
from .funnel import Count, Funnel
from .grid import Sample, sample_precursors

if TYPE_CHECKING:
    from ...tables.design import Design

logger = logging.getLogger(__name__)

Reason = Literal[
    "few_identifications",
    "poor_alignment",
    "large_normalization_factor",
    "mostly_recovered",
    "poor_agreement",
]

_DEVIATIONS = 4
_DEVIATION_PER_MAD = 1.4826
_ALWAYS_FEW = 1 / 3  # Of the usual count, however much the runs vary.
_NEVER_FEW = 2 / 3  # However little they do.
_LARGE_FACTOR = 3
_TIMES_USUAL_DIFFERENCE = 2
_HARMLESS_DIFFERENCE = math.log2(1.25)


class Flag(NamedTuple):
    """A `reason`, by its name in a summary, and in `words` that give the run's figures."""

    reason: Reason
    words: str


class Fit(Protocol):
    """How `align` placed a run."""

    @property
    def left_out(self) -> bool: ...
    @property
    def alone_in_group(self) -> bool: ...
    @property
    def doubtful(self) -> bool: ...
    @property
    def median_residual(self) -> float: ...


class RunChecks(NamedTuple):
    """The `sample` that the runs were compared on. The lists have an item for each run.

    A condition or a fraction is empty unless a design gives it.
    """

    sample: Sample
    conditions: list[str]
    fractions: list[str]
    peers: list[Peers]
    flags: list[list[Flag]]


def check_runs(
    selection: Selection, funnel: Funnel, design: "Design | None", fits: Sequence[Fit] | None
) -> RunChecks:
    """Compare the runs of a finished export, and log how many are flagged."""
    conditions = [design.entries[run.id].condition if design else "" for run in funnel.runs]
    fractions = [design.entries[run.id].fraction if design else "" for run in funnel.runs]
    sample = sample_precursors(selection)
    peers = find_peers(sample.base, conditions, fractions)
    counts = [run.cells for run in funnel.runs]
    flags: list[list[Flag]] = [[] for _ in funnel.runs]
    for run, flag in (
        *_few_identifications(counts, fractions),
        *(_poor_fits(fits) if fits else _stored_doubts(selection)),
        *_mostly_recovered(counts),
        *_poor_agreement(peers, fractions),
    ):
        flags[run].append(flag)
    reasons = Counter(flag.reason for each in flags for flag in each)
    if reasons and funnel.exported.total:
        logger.info(
            "%s of %s runs need a look: %s.",
            f"{sum(map(bool, flags)):,}",
            f"{len(flags):,}",
            ", ".join(f"{reason} ({count:,})" for reason, count in reasons.most_common()),
        )
    return RunChecks(sample, conditions, fractions, peers, flags)


def _few_identifications(precursors: Sequence[Count], fractions: Sequence[str]) -> Iterator[tuple[int, Flag]]:
    """The limit lies four robust standard deviations under the median, and between 1/3 and 2/3 of it."""
    counts = np.array([count.base for count in precursors], float)
    usual = _usual(counts, fractions)
    deviation = _DEVIATION_PER_MAD * _usual(np.abs(counts - usual), fractions)
    deviation = np.maximum(deviation, np.sqrt(usual))  # Small counts vary by chance.
    limit = np.clip(usual - _DEVIATIONS * deviation, _ALWAYS_FEW * usual, _NEVER_FEW * usual)
    for run in np.flatnonzero(counts < np.maximum(limit, 1)).tolist():
        words = f"Few identifications: {counts[run]:,.0f} base precursors, where {usual[run]:,.0f} are usual."
        yield run, Flag("few_identifications", words if counts[run] else "No identifications.")


def _poor_fits(fits: Sequence[Fit]) -> Iterator[tuple[int, Flag]]:
    for run, fit in enumerate(fits):
        if fit.left_out and not fit.alone_in_group:
            yield (
                run,
                Flag("poor_alignment", "Poor alignment: it was left out, so nothing is recovered in it."),
            )
        elif fit.doubtful:
            words = f"its confident peaks lie {fit.median_residual:.0f} seconds off its curve"
            if math.isnan(fit.median_residual):
                words = "no confident peak confirms its curve"
            yield run, Flag("poor_alignment", f"Poor alignment: {words}.")


def _stored_doubts(selection: Selection) -> Iterator[tuple[int, Flag]]:
    doubtful = selection.alignment.doubtful_runs if selection.alignment else None
    for place, run in enumerate(selection.layout.contents.runs):
        if run.id in (doubtful or ()):
            yield place, Flag("poor_alignment", "Poor alignment: `align` doubted its curve.")


def _large_factors(factors: Floats, fractions: Sequence[str]) -> Iterator[tuple[int, Flag]]:
    relative = factors / _usual(factors, fractions)
    for run in np.flatnonzero((relative > _LARGE_FACTOR) | (relative < 1 / _LARGE_FACTOR)).tolist():
        change = f"up {relative[run]:,.1f}" if relative[run] > 1 else f"down {1 / relative[run]:,.1f}"
        words = f"Large normalisation factor: scaled {change}-fold against the usual run."
        yield run, Flag("large_normalization_factor", words)


def _mostly_recovered(counts: Sequence[Count]) -> Iterator[tuple[int, Flag]]:
    for run, count in enumerate(counts):
        if count.recovered > count.base:
            words = f"Mostly recovered: {count.recovered:,} of its {count.total:,} precursors."
            yield run, Flag("mostly_recovered", words)


def _poor_agreement(peers: Sequence[Peers], fractions: Sequence[str]) -> Iterator[tuple[int, Flag]]:
    """Even its best peer differs twice as much as is usual, and by over a quarter."""
    differences = np.array([each.difference for each in peers])
    usual = _usual(differences, fractions)
    limit = np.maximum(_TIMES_USUAL_DIFFERENCE * usual, _HARMLESS_DIFFERENCE)
    for run in np.flatnonzero(differences > limit).tolist():
        peer = "replicate" if peers[run].are_replicates else "run"
        words = (
            f"Poor agreement: its values differ {2 ** differences[run]:.2f}-fold from the closest {peer}'s, "
            f"where {2 ** usual[run]:.2f}-fold is usual."
        )
        yield run, Flag("poor_agreement", words)


def _usual(values: Floats, fractions: Sequence[str]) -> Floats:
    """Return, for each run, the median of its fraction."""
    names, fraction = np.unique(fractions, return_inverse=True)
    return median(fraction, values, len(names))[fraction]
