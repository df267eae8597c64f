"""Check the recovered values against what other measurements lead one to expect of them.

A value is *confirmed* if it lies within twofold of its expected value, which comes from other values:

- **Peers:** the median of the precursor's values in the run's replicates, or else in its closest runs.
- **Siblings:** the profile of the protein's other precursors across the runs, moved to this precursor's level.

The link model knows neither the design nor the proteins. A wrong peak either has the wrong size, or stands
where nothing else shows the analyte, so a value with nothing to expect counts as not confirmed. The base
values take the same test, and are the yardstick.

Recovered values help to confirm each other. Without them, a faint precursor would often have nothing to be
compared with, and right values would fail for being faint.
"""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from ...core.arrays import Flags, Floats, Ints, number, ratio, row_quantile, starts
from ..diagnostics.agreement import Peers, find_peers
from ..diagnostics.grid import Sample

_PEP_BANDS = {"PEP under 0.1": (0, 0.1), "PEP 0.1 to 0.3": (0.1, 0.3), "PEP 0.3 or more": (0.3, math.inf)}
_FEWEST_VALUES = 20
_NOTABLE_GAP = 0.05
_STANDARD_ERRORS = 2
_ROUNDS = 5

Against = Literal["replicates", "closest runs", "protein"]


class Tally(NamedTuple):
    """Of some `values`: how many are confirmed, and how many have nothing to expect. The rest are off.

    `ratio` is the median of value over expected value.
    """

    values: int
    confirmed: int
    alone: int
    ratio: float

    @property
    def off(self) -> int:
        return self.values - self.confirmed - self.alone

    @property
    def share(self) -> float:
        return self.confirmed / self.values


class Check(NamedTuple):
    """The tallies of the base values, the recovered values, and the latter by their PEP."""

    against: Against
    base: Tally
    recovered: Tally
    by_pep: dict[str, Tally]

    @property
    def title(self) -> str:
        return "Against the " + ("protein's other precursors" if self.against == "protein" else self.against)

    @property
    def tallies(self) -> dict[str, Tally]:
        """All of them, by name. A band of PEPs is of no interest by itself."""
        named = {"Base": self.base, "Recovered": self.recovered}
        return named | self.by_pep if len(self.by_pep) > 1 else named

    @property
    def verdict(self) -> Literal["passes", "unclear", "falls short"]:
        """Recovered values fall short if they are confirmed notably less often than base values, beyond chance."""
        gap = self.base.share - self.recovered.share
        if gap <= _NOTABLE_GAP:
            return "passes"
        variance = sum(each.share * (1 - each.share) / each.values for each in (self.base, self.recovered))
        return "falls short" if gap > _STANDARD_ERRORS * math.sqrt(variance) else "unclear"


def check_recovery(sample: Sample, conditions: Sequence[str], fractions: Sequence[str]) -> list[Check]:
    """Return the checks for which there are enough values. `conditions` and `fractions` are the runs'."""
    if not sample.recovered.any():
        return []
    expected, peers = _expected_from_peers(sample, conditions, fractions)
    has_replicates = np.array([each.are_replicates for each in peers])
    if has_replicates.any():
        by_peers = _check("replicates", sample, expected, has_replicates)
    else:
        has_peers = np.array([len(each.runs) > 0 for each in peers])
        by_peers = _check("closest runs", sample, expected, has_peers)
    checks = [by_peers, _check("protein", sample, *_expected_from_siblings(sample.log2, sample.protein))]
    return [check for check in checks if min(check.base.values, check.recovered.values) >= _FEWEST_VALUES]


def _check(against: Against, sample: Sample, expected: Floats, judged: Flags) -> Check:
    error = sample.log2 - expected
    judged = judged & ~np.isnan(sample.log2)
    recovered = judged & sample.recovered
    peps = sample.link_pep[recovered]
    bands = {
        name: error[recovered][(low <= peps) & (peps < high)] for name, (low, high) in _PEP_BANDS.items()
    }
    return Check(
        against=against,
        base=_tally(error[judged & ~sample.recovered]),
        recovered=_tally(error[recovered]),
        by_pep={name: _tally(errors) for name, errors in bands.items() if len(errors) >= _FEWEST_VALUES},
    )


def _tally(errors: Floats) -> Tally:
    known = errors[~np.isnan(errors)]
    return Tally(
        values=len(errors),
        confirmed=int((np.abs(known) <= 1).sum()),
        alone=len(errors) - len(known),
        ratio=float(2 ** np.median(known)) if len(known) else math.nan,
    )


def _expected_from_peers(
    sample: Sample, conditions: Sequence[str], fractions: Sequence[str]
) -> tuple[Floats, list[Peers]]:
    """Return the expected values, and the peers of the last half.

    Each half of the rows is judged by the peers that the other half finds. A base value would otherwise
    have helped to choose the runs that confirm it.
    """
    base = sample.base
    expected = np.empty_like(base)
    even = slice(0, None, 2)
    odd = slice(1, None, 2)
    for judged, choosing in ((even, odd), (odd, even)):
        peers = find_peers(base[choosing], conditions, fractions)
        for run, each in enumerate(peers):
            expected[judged, run] = row_quantile(sample.log2[judged, each.runs] + each.shifts, 0.5)
    return expected, peers


def _expected_from_siblings(log2: Floats, protein: Ints) -> tuple[Floats, Flags]:
    """Return the expected values, and the cells that can be judged.

    Within a protein, ``log2 = level of the precursor + profile of the run`` is fitted by alternating means.
    A cell's own value is then left out of both terms. It cannot be judged if its precursor was seen beside
    a sibling in no other run.
    """
    first = np.flatnonzero(starts(protein))
    group = number(protein)
    is_known = ~np.isnan(log2)
    values = np.nan_to_num(log2)
    in_protein = np.add.reduceat(is_known.astype(np.float64), first)
    in_row = np.maximum(is_known.sum(axis=1, keepdims=True), 1)
    profile = np.zeros_like(in_protein)
    for _ in range(_ROUNDS):
        level = ((values - profile[group]) * is_known).sum(axis=1, keepdims=True) / in_row
        changes = (values - level) * is_known
        totals = np.add.reduceat(changes, first)
        profile = totals / np.maximum(in_protein, 1)

    siblings = ratio(totals[group] - changes, in_protein[group] - is_known)
    offsets = log2 - siblings
    is_paired = ~np.isnan(offsets)
    offsets = np.nan_to_num(offsets)
    own_level = ratio(
        offsets.sum(axis=1, keepdims=True) - offsets, is_paired.sum(axis=1, keepdims=True) - is_paired
    )
    return siblings + own_level, ~np.isnan(own_level)
