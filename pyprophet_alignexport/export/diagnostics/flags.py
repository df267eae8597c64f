"""Name the runs that need a look, and say why. A run is only ever compared with those of its own fraction."""

import logging
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from ...core.arrays import SD_PER_MEDIAN_RESIDUAL, Floats, median, ratio, row_quantile
from ..select.selection import Selection
from .agreement import Peers, find_peers
from .funnel import Count
from .grid import Sample, sample_matrix, sample_precursors
from .outcome import Outcome

logger = logging.getLogger(__name__)

Reason = Literal[
    "few_identifications",
    "poor_alignment",
    "large_normalization_factor",
    "mostly_recovered",
    "poor_agreement",
]

_DEVIATIONS = 4
_ALWAYS_FEW = 1 / 3  # Of the usual count, however much the runs vary.
_NEVER_FEW = 2 / 3  # However little they do.
_LARGE_FACTOR = 3
_TIMES_USUAL = 2
_HARMLESS_DIFFERENCE = math.log2(1.25)


class Flag(NamedTuple):
    """A `reason`, by its name in a summary, and in `words` that give the run's figures."""

    reason: Reason
    words: str


class RunChecks(NamedTuple):
    """The `sample` that the runs were compared on, and lists with an item for each run.

    `factors` are those of the normalisation, if there was one.
    """

    sample: Sample
    factors: Floats | None
    peers: list[Peers]
    flags: list[list[Flag]]


def check_runs(outcome: Outcome, faults: Mapping[int, str] | None) -> RunChecks:
    """Compare the runs of an export, and log how many are flagged.

    If the export aligned, `faults` says what is wrong with some runs, by their place.
    """
    fractions = outcome.fractions
    counts = [run.cells for run in outcome.funnel.runs]
    sample = sample_precursors(outcome)
    factors = _factors(outcome)
    if factors is not None and outcome.normalised_matrix:
        # Only the matrix was normalised. The precursors' CVs should not count what that removed.
        sample = sample._replace(log2=sample.unscaled + np.nan_to_num(np.log2(factors)))
    peers = find_peers(sample.base, outcome.conditions, fractions)
    flags: list[list[Flag]] = [[] for _ in counts]
    for run, flag in (
        *_few_identifications(counts, fractions),
        *_poor_alignments(outcome.selection, faults),
        *(() if factors is None else _large_factors(factors, fractions)),
        *_mostly_recovered(counts, fractions),
        *_poor_agreement(peers, fractions),
    ):
        flags[run].append(flag)
    reasons = Counter(flag.reason for each in flags for flag in each)
    if reasons and outcome.funnel.exported.total:
        logger.info(
            "%s of %s runs need a look: %s.",
            f"{sum(map(bool, flags)):,}",
            f"{len(flags):,}",
            ", ".join(f"{reason} ({count:,})" for reason, count in reasons.most_common()),
        )
    return RunChecks(sample, factors, peers, flags)


def _factors(outcome: Outcome) -> Floats | None:
    """Return what each run was multiplied by. Where that differs from value to value, it is the median."""
    if outcome.quantities and outcome.quantities.normalisation:
        return np.array(outcome.quantities.normalisation.run_factors)
    if matrix := outcome.normalised_matrix:
        before, after = (
            sample_matrix(outcome.selection.engine, matrix, cells)
            for cells in (matrix.unscaled, matrix.cells)
        )
        factors = 2 ** row_quantile((after - before).T, 0.5)
        return factors[outcome.merged_into or slice(None)]
    return None


def _few_identifications(precursors: Sequence[Count], fractions: Sequence[str]) -> Iterator[tuple[int, Flag]]:
    """The limit lies four robust standard deviations under the median, and between 1/3 and 2/3 of it."""
    counts = np.array([count.base for count in precursors], float)
    usual = _usual(counts, fractions)
    deviation = SD_PER_MEDIAN_RESIDUAL * _usual(np.abs(counts - usual), fractions)
    deviation = np.maximum(deviation, np.sqrt(usual))  # Small counts vary by chance.
    limit = np.clip(usual - _DEVIATIONS * deviation, _ALWAYS_FEW * usual, _NEVER_FEW * usual)
    for run in np.flatnonzero(counts < np.maximum(limit, 1)).tolist():
        words = f"Few identifications: {counts[run]:,.0f}, where {usual[run]:,.0f} base precursors are usual."
        yield run, Flag("few_identifications", words if counts[run] else "No identifications.")


def _poor_alignments(selection: Selection, faults: Mapping[int, str] | None) -> Iterator[tuple[int, Flag]]:
    if faults is None:  # A stored alignment may name its doubtful runs.
        doubtful = (selection.alignment and selection.alignment.doubtful_runs) or ()
        runs = enumerate(selection.layout.contents.runs)
        faults = {place: "its times were found to be uncertain" for place, run in runs if run.id in doubtful}
    for run, fault in faults.items():
        yield run, Flag("poor_alignment", f"Poor alignment: {fault}.")


def _large_factors(factors: Floats, fractions: Sequence[str]) -> Iterator[tuple[int, Flag]]:
    for run, factor in enumerate((factors / _usual(factors, fractions)).tolist()):
        if (fold := max(factor, 1 / factor)) > _LARGE_FACTOR:
            words = f"scaled {'up' if factor > 1 else 'down'} {fold:,.1f}-fold against the usual run"
            yield run, Flag("large_normalization_factor", f"Large normalisation factor: {words}.")


def _mostly_recovered(counts: Sequence[Count], fractions: Sequence[str]) -> Iterator[tuple[int, Flag]]:
    """A large cohort can recover half of every run. So it also takes twice the usual odds of being recovered."""
    base, recovered = np.array(counts, float).T
    usual = _usual(ratio(recovered, base + recovered), fractions)
    is_unusual = recovered * (1 - usual) > _TIMES_USUAL * usual * base
    for run in np.flatnonzero((recovered > base) & is_unusual).tolist():
        words = f"{counts[run].recovered:,} of its {counts[run].total:,} precursors, where {usual[run]:.0%} are usual"
        yield run, Flag("mostly_recovered", f"Mostly recovered: {words}.")


def _poor_agreement(peers: Sequence[Peers], fractions: Sequence[str]) -> Iterator[tuple[int, Flag]]:
    """Even its best peer differs twice as much as is usual, and by over a quarter."""
    differences = np.array([each.difference for each in peers])
    usual = _usual(differences, fractions)
    limit = np.maximum(_TIMES_USUAL * usual, _HARMLESS_DIFFERENCE)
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
