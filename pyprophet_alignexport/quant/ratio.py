"""Normalisation by ratios: each run is shifted by its median log2 ratio to the other runs.

A run's median intensity rises when its weak ions go missing. A ratio compares an ion only with itself,
so it does not. The other runs are summed up as a consensus, each ion's mean over the runs that have been
shifted, which keeps the time linear in the runs and the memory to one number an ion.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..core.arrays import Floats, Ints

ReadRun = Callable[[int], tuple[Ints, Floats]]

_SPARSE = 0.1


def run_factors(read: ReadRun, sizes: Sequence[int], ions: int) -> tuple[Floats, list[list[int]]]:
    """Return the factor to multiply each run by, and the sets of runs that shared ions connect.

    The median run of each set keeps its scale. A run without ions is in no set, and has the factor 1.

    Parameters
    ----------
    read
        Gives a run's ions, as distinct numbers under `ions`, and their positive intensities.
    sizes
        How many ions each run has.
    """
    shifts = np.zeros(len(sizes))
    sets = []
    waiting = sorted((run for run, size in enumerate(sizes) if size), key=lambda run: -sizes[run])
    while waiting:
        consensus = _Consensus(ions)
        members = _gather(read, waiting, consensus, shifts)
        # The first runs were compared with few others, so each is compared again with all.
        for run in members if len(members) > 2 else []:
            ion, log2 = _read_log2(read, run)
            consensus.remove(ion, log2 + shifts[run])
            shifts[run] = np.median(consensus.ratios(ion, log2))
            consensus.add(ion, log2 + shifts[run])
        shifts[members] -= np.median(shifts[members])
        sets.append(sorted(members))
        waiting = _without(waiting, members)
    return np.exp2(shifts), sets


def sparse_runs(read: ReadRun, runs: Sequence[int], ions: int) -> list[int]:
    """Return those of the connected `runs` that are too empty to be compared with the others, as a blank is.

    Such a run has, or shares, under a tenth as many ions as the run at the upper quartile. What little it has
    is carry-over or the very brightest, and says nothing of how much was loaded.
    """
    n_runs = np.zeros(ions, np.int64)
    for run in runs:
        n_runs[read(run)[0]] += 1
    seen_in = (n_runs[read(run)[0]] for run in runs)
    counts = np.array([(len(each), np.count_nonzero(each > 1)) for each in seen_in])
    is_sparse = (counts < _SPARSE * np.quantile(counts, 0.75, axis=0)).any(axis=1)
    return [run for run, sparse in zip(runs, is_sparse, strict=True) if sparse]


class _Consensus:
    """Each ion's mean log2 intensity over the runs that were added."""

    def __init__(self, ions: int) -> None:
        self._sums = np.zeros(ions)
        self._counts = np.zeros(ions, np.int64)

    def add(self, ion: Ints, log2: Floats) -> None:
        self._sums[ion] += log2
        self._counts[ion] += 1

    def remove(self, ion: Ints, log2: Floats) -> None:
        self._sums[ion] -= log2
        self._counts[ion] -= 1

    def ratios(self, ion: Ints, log2: Floats) -> Floats:
        """Return the consensus less `log2`, for the ions that it has."""
        shared = self._counts[ion] > 0
        return self._sums[ion[shared]] / self._counts[ion[shared]] - log2[shared]


def _gather(read: ReadRun, waiting: list[int], consensus: _Consensus, shifts: Floats) -> list[int]:
    """Shift and add the first of `waiting`, and each run that shared ions lead to from it. Return them."""
    members: list[int] = []
    while True:
        before = len(members)
        for run in _without(waiting, members):
            ion, log2 = _read_log2(read, run)
            ratios = consensus.ratios(ion, log2) if members else np.zeros(1)
            if len(ratios):
                shifts[run] = np.median(ratios)
                consensus.add(ion, log2 + shifts[run])
                members.append(run)
        if len(members) == before:
            return members


def _read_log2(read: ReadRun, run: int) -> tuple[Ints, Floats]:
    ion, intensity = read(run)
    return ion, np.log2(intensity)


def _without(runs: list[int], others: list[int]) -> list[int]:
    unwanted = set(others)
    return [run for run in runs if run not in unwanted]
