"""directLFQ (Ammar et al. 2023), with the default settings of its authors' program.

An ion's trace is its log2 intensity in each run. A group's traces are shifted onto each other, and its
profile is their median in each run. Ions are compared with ions and never runs with runs, so the time is
linear in the runs.

1. The ten most complete traces are merged in pairs. The pair whose differences vary least goes first: one
   is shifted by their median difference, and their mean, weighted by the ions in each, takes their place.
2. Each further trace is shifted onto the median of those ten.
3. The profile is scaled so that its sum is the sum of all the ions' intensities.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Flags, Floats, Ints, number, row_medians
from .stacks import Profiles, number_pairs, padded, places, solve_in_parts, stacks

MAX_IONS = 100
MERGED_IONS = 10


def directlfq(
    group: ArrayLike, ion: ArrayLike, run: ArrayLike, intensity: ArrayLike, *, threads: int = 1
) -> Profiles:
    """Return each group's intensity in each run where it has an ion that can be shifted.

    An ion that is in one run only cannot: it says nothing of how the runs differ. The arguments are those of `maxlfq`.
    """
    return solve_in_parts(_solve_part, (group, ion, run), intensity, threads)


def _solve_part(group: Ints, ion: Ints, run: Ints, intensity: Floats) -> Profiles:
    cell, cell_row = number_pairs(group, run)
    ion, ion_row = number_pairs(group, ion)
    table = number(group)
    cell_place, run_counts = places(table[cell_row], table[-1] + 1)
    ion_place, ion_counts = places(table[ion_row], table[-1] + 1)

    result = np.empty(len(cell_row))
    disconnected = 0
    runs = padded(run_counts)
    ions = padded(ion_counts)
    for rows, layer, (layers, width, height) in stacks(table, runs, ions, runs * ions):
        stack = np.full((layers, height, width), np.nan)
        place = cell_place[cell[rows]]
        stack[layer, ion_place[ion[rows]], place] = intensity[rows]
        if np.count_nonzero(stack > 0) < len(rows):
            raise ValueError("a roll-up takes each group, ion and run once")
        profiles, is_split = _profiles(stack)
        result[cell[rows]] = profiles[layer, place]
        disconnected += int(is_split.sum())
    kept = cell_row[result > 0]
    return Profiles(group[kept], run[kept], result[result > 0], disconnected)


def _profiles(stack: Floats) -> tuple[Floats, Flags]:
    """Return the profile of each layer of ions by runs, and whether its ions fall in unconnected sets."""
    layers, ions, runs = stack.shape
    if ions == 1 and runs > 1:
        return stack[:, 0], np.zeros(layers, bool)  # Exactly, with no trip through logarithms.
    traces = np.log2(stack)
    # The most complete first, and of those the most intense.
    order = np.lexsort((-np.nansum(traces, axis=2), np.isnan(traces).sum(axis=2)))[:, :MAX_IONS, None]
    traces = np.take_along_axis(traces, order, axis=1)
    total = np.nansum(np.take_along_axis(stack, order, axis=1), axis=(1, 2))

    first = traces[:, :MERGED_IONS]
    further = traces[:, MERGED_IONS:]
    first[np.count_nonzero(first == first, axis=2) < 2] = np.nan
    shifts, sets = _merge(first.copy())
    first += shifts[:, :, None]
    if further.size:
        further += row_medians(_median_trace(first)[:, None, :] - further)[:, :, None]
    profiles = np.exp2(_median_trace(traces))
    sums = np.nansum(profiles, axis=1)
    return profiles * (total / np.where(sums > 0, sums, np.nan))[:, None], sets > 1


def _merge(traces: Floats) -> tuple[Floats, Ints]:
    """Merge each layer's traces, in place, until no two share a run.

    Return the shift of each trace, and how many merged traces each layer has left.
    """
    layers, ions, _ = traces.shape
    shifts = np.zeros((layers, ions))
    merged_into = np.tile(np.arange(ions), (layers, 1))
    variances = np.stack([_variances(traces - traces[:, i, None]) for i in range(ions)], axis=1)
    variances[:, np.arange(ions), np.arange(ions)] = np.inf
    while len(active := np.flatnonzero(np.isfinite(variances).any(axis=(1, 2)))):
        a, b = np.divmod(variances[active].reshape(len(active), -1).argmin(axis=1), ions)
        in_a, in_b = (merged_into[active] == index[:, None] for index in (a, b))
        # The trace of more ions stays where it is. That matters only to the scale of unconnected sets.
        trace_a = traces[active, a]
        trace_b = traces[active, b]
        count_a = in_a.sum(axis=1, keepdims=True)
        count_b = in_b.sum(axis=1, keepdims=True)
        gap = row_medians(trace_a - trace_b)[:, None]
        shift_a = np.where(count_a < count_b, -gap, 0)
        shift_b = np.where(count_a < count_b, 0, gap)
        shifts[active] += in_a * shift_a + in_b * shift_b
        trace_a = trace_a + shift_a
        trace_b = trace_b + shift_b

        mean = (trace_a * count_a + trace_b * count_b) / (count_a + count_b)
        mean = np.where(np.isnan(mean), np.fmax(trace_a, trace_b), mean)
        traces[active, a] = mean
        traces[active, b] = np.nan
        merged_into[active] = np.where(in_b, a[:, None], merged_into[active])
        variances[active, a] = variances[active, :, a] = _variances(traces[active] - mean[:, None])
        variances[active, b] = variances[active, :, b] = variances[active, a, a] = np.inf
    return shifts, (traces == traces).any(axis=2).sum(axis=1)


def _variances(differences: Floats) -> Floats:
    """Return the variances along the last axis. That of no values is infinite."""
    seen = differences == differences
    counts = np.count_nonzero(seen, axis=-1)
    means = np.where(seen, differences, 0).sum(axis=-1) / np.maximum(counts, 1)
    squares = np.square(np.where(seen, differences - means[..., None], 0)).sum(axis=-1)
    return np.where(counts > 0, squares / np.maximum(counts, 1), np.inf)


def _median_trace(traces: Floats) -> Floats:
    return row_medians(traces.transpose(0, 2, 1))
