"""MaxLFQ (Cox et al. 2014), with the conventions of R's iq (Pham et al. 2020).

Within a group, two runs are linked when they share an ion, and the link's value is the median of the
shared ions' log2 ratios. Each connected set of runs gets the profile that fits its links by least
squares, centred on the mean of its observed log2 intensities. A lone run gets its ions' median.

Sets of like shape are stacked and solved together, so that Python's cost is paid once a stack. A set is
padded by its own shape alone: its result does not depend on what else is in the call.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from threadpoolctl import threadpool_limits

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

_ROWS_PER_PART = 2**17
_CELLS = 2**18  # Of a working array, unless one set needs more. It keeps the work in the CPU's cache.


class MaxLFQ(NamedTuple):
    """The cells that have a value, by group and then run, on the linear scale.

    `disconnected` counts the groups whose runs fall in more than one connected set.
    """

    group: Ints
    run: Ints
    intensity: Floats
    disconnected: int


def maxlfq(
    group: ArrayLike, ion: ArrayLike, run: ArrayLike, intensity: ArrayLike, *, threads: int = 1
) -> MaxLFQ:
    """Return each group's intensity in each run where it has an ion.

    Parameters
    ----------
    group, ion, run
        Integer codes, sorted by `group`, each combination once. An ion's code counts within its group.
    intensity
        On the linear scale. Zero, negative, infinite and NaN values are missing.
    threads
        The result does not depend on it.
    """
    groups, ions, runs = (np.asarray(codes, dtype=np.int64) for codes in (group, ion, run))
    values = np.asarray(intensity, dtype=np.float64)
    if groups.ndim != 1 or not groups.shape == ions.shape == runs.shape == values.shape:
        raise ValueError("maxlfq takes four vectors of equal length")
    if (groups[1:] < groups[:-1]).any():
        raise ValueError("maxlfq takes rows sorted by group")

    def solve(bounds: tuple[int, int]) -> MaxLFQ:
        part = values[slice(*bounds)]
        rows = bounds[0] + np.flatnonzero((part > 0) & (part < np.inf))
        return _solve_part(groups[rows], ions[rows], runs[rows], values[rows])

    starts = np.unique(np.searchsorted(groups, groups[::_ROWS_PER_PART])).tolist() or [0]
    # A threaded BLAS rounds differently with the number of CPUs.
    with threadpool_limits(1, user_api="blas"), ThreadPoolExecutor(threads) as pool:
        *columns, disconnected = zip(*pool.map(solve, pairwise([*starts, len(groups)])), strict=True)
    out_group, out_run, out_intensity = map(np.concatenate, columns)
    return MaxLFQ(out_group, out_run, out_intensity, sum(disconnected))


def _solve_part(group: Ints, ion: Ints, run: Ints, intensity: Floats) -> MaxLFQ:
    if not len(group):
        return MaxLFQ(group, run, intensity, 0)
    # A graph with a node for each cell (a run of a group) and each ion; the rows are its edges.
    cell, cell_row = _number_pairs(group, run)
    ion, ion_row = _number_pairs(group, ion)
    cells, nodes = len(cell_row), len(cell_row) + len(ion_row)
    graph = coo_array((np.ones(len(cell)), (cell, cells + ion)), shape=(nodes, nodes)).tocsr()
    if graph.nnz < len(cell):
        raise ValueError("maxlfq takes each group, ion and run once")
    sets, node_set = connected_components(graph, directed=False)
    cell_place, run_counts = _places(node_set[:cells], sets)
    ion_place, ion_counts = _places(node_set[cells:], sets)

    result = intensity[cell_row]  # Final, and exact, for the sets of one ion.
    row_set, log2 = node_set[cell], np.log2(intensity)
    for rows, layer, shape in _stacks(row_set, _padded(run_counts), _padded(ion_counts)):
        stack = np.full(shape, np.nan)
        place = cell_place[cell[rows]]
        stack[layer, place, ion_place[ion[rows]]] = log2[rows]
        result[cell[rows]] = np.exp2(_profiles(stack))[layer, place]

    set_group = np.empty(sets, dtype=np.int64)
    set_group[row_set] = group
    disconnected = np.count_nonzero(np.unique(set_group, return_counts=True)[1] > 1)
    return MaxLFQ(group[cell_row], run[cell_row], result, int(disconnected))


def _number_pairs(first: Ints, second: Ints) -> tuple[Ints, Ints]:
    """Number the distinct pairs in ascending order. Return each row's number, and a row for each number."""
    order = np.lexsort((second, first))
    first, second = first[order], second[order]
    is_new = np.concatenate([[True], (first[1:] != first[:-1]) | (second[1:] != second[:-1])])
    numbers = np.empty_like(order)
    numbers[order] = np.cumsum(is_new) - 1
    return numbers, order[is_new]


def _places(member_of: Ints, sets: int) -> tuple[Ints, Ints]:
    """Return each item's place within its set, and the sets' sizes."""
    sizes = np.bincount(member_of, minlength=sets)
    places = np.empty(len(member_of), dtype=np.int64)
    places[np.argsort(member_of, kind="stable")] = np.arange(len(member_of))
    return places - (np.cumsum(sizes) - sizes)[member_of], sizes


def _padded(sizes: Ints) -> Ints:
    """Round up to four significant bits: few shapes, and at most an eighth of padding."""
    step = 2 ** np.maximum(np.frexp(sizes)[1].astype(np.int64) - 4, 0)
    return np.asarray(-(-sizes // step) * step)


def _stacks(row_set: Ints, runs: Ints, ions: Ints) -> Iterator[tuple[Ints, Ints, tuple[int, int, int]]]:
    """Stack the sets of several ions. Yield a stack's rows, their layers, and (layers, runs, ions)."""
    shape, examples = _number_pairs(runs, ions)
    place, _ = _places(shape, len(examples))
    stack_number, layer = np.divmod(place, np.maximum(_CELLS // (runs * np.maximum(runs, ions)), 1))
    stack, members = _number_pairs(shape, stack_number)
    rows = np.argsort(stack[row_set], kind="stable")
    ends = np.cumsum(np.bincount(stack[row_set]))
    for own, member, layers in zip(np.split(rows, ends[:-1]), members, np.bincount(stack), strict=True):
        if ions[member] > 1:
            yield own, layer[row_set[own]], (int(layers), int(runs[member]), int(ions[member]))


def _profiles(stack: Floats) -> Floats:
    """Return the log2 profile of each layer, a connected set as runs by ions, padded with NaN."""
    seen = ~np.isnan(stack)
    layers, runs, _ = stack.shape
    if runs == 1:
        return _medians(stack.copy(), seen.sum(axis=2))
    flags = seen.astype(np.float32)
    shared = (flags @ flags.transpose(0, 2, 1)).astype(np.int32)

    # The normal equations are L x = b, with the links' Laplacian L. Adding 1 to all of L makes the
    # solution unique, with sum 0. Linked pairs then hold 0, so a set without gaps is a diagonal system.
    present, linked = seen.sum(axis=2) > 0, shared > 0
    system = (present[:, :, None] & present[:, None, :] & ~linked).astype(np.float64)
    degrees = np.maximum(linked.sum(axis=2), 1)
    sums = _ratio_sums(stack, shared)
    profiles: Floats = sums / degrees
    if len(gapped := np.flatnonzero(system.any(axis=(1, 2)))):
        system[:, np.arange(runs), np.arange(runs)] = degrees
        profiles[gapped] = np.linalg.solve(system[gapped], sums[gapped, :, None])[:, :, 0]
    means: Floats = np.nanmean(stack.reshape(layers, -1), axis=1, keepdims=True)
    return profiles + means


def _ratio_sums(stack: Floats, shared: NDArray[np.int32]) -> Floats:
    """Return, for each run, the sum of its median log2 ratios to the runs that it is linked to."""
    layers, runs, ions = stack.shape
    sums = np.zeros((layers, runs))
    step = max(min(runs // 12, _CELLS // (runs * ions)), 1)
    for start in range(0, runs - 1, step):
        # A band of runs against itself and the later ones, which get the opposite ratios.
        stop = start + step
        first = start + (step == 1)
        counts = shared[:, start:stop, first:]
        ratios = _medians(stack[:, start:stop, None, :] - stack[:, None, first:, :], counts)
        ratios[counts == 0] = 0
        sums[:, start:stop] += ratios.sum(axis=2)
        sums[:, stop:] -= ratios[:, :, stop - first :].sum(axis=1)
    return sums


def _medians(values: Floats, counts: NDArray[np.integer]) -> Floats:
    """Return the medians along the last axis, where `counts` values are not NaN. Sorts `values`."""
    values.sort(axis=-1)
    starts = np.arange(0, values.size, values.shape[-1]).reshape(counts.shape)
    medians: Floats = (values.take(starts + ((counts - 1) >> 1)) + values.take(starts + (counts >> 1))) / 2
    return medians
