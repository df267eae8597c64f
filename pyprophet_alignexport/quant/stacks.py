"""What the roll-ups by ratios share: their input and result, and the stacking of many small tables.

Each works on a table of runs and ions for each group. Tables of like shape are stacked and solved together,
so that Python's cost is paid once a stack. A table is padded by its own shape alone: its result does not
depend on what else is in the call.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Floats, Ints, starts
from ..core.budget import one_native_thread, thread_pool

WORKING_SIZE = 2**18  # Of a working array, unless one table needs more. It keeps the work in the CPU's cache.
_ROWS_PER_PART = 2**16


class Profiles(NamedTuple):
    """The cells that have a value, by group and then run, on the linear scale.

    `disconnected` counts the groups whose runs fall in several sets that share no ion.
    """

    group: Ints
    run: Ints
    intensity: Floats
    disconnected: int


def solve_in_parts(
    solve: Callable[[Ints, Ints, Ints, Floats], Profiles],
    codes: tuple[ArrayLike, ArrayLike, ArrayLike],
    intensity: ArrayLike,
    threads: int,
) -> Profiles:
    """Call `solve` on parts of whole groups, each with one usable intensity or more, and join the results.

    `codes` are the group, the ion and the run of each `intensity`, sorted by group.
    """
    groups, ions, runs = (np.asarray(column, dtype=np.int64) for column in codes)
    values = np.asarray(intensity, dtype=np.float64)
    if groups.ndim != 1 or not groups.shape == ions.shape == runs.shape == values.shape:
        raise ValueError("a roll-up takes four vectors of equal length")
    if (groups[1:] < groups[:-1]).any():
        raise ValueError("a roll-up takes rows sorted by group")

    def solve_part(bounds: tuple[int, int]) -> Profiles:
        part = values[slice(*bounds)]
        rows = bounds[0] + np.flatnonzero((part > 0) & (part < np.inf))
        if not len(rows):
            return Profiles(groups[:0], runs[:0], values[:0], 0)
        return solve(groups[rows], ions[rows], runs[rows], values[rows])

    firsts = np.unique(np.searchsorted(groups, groups[::_ROWS_PER_PART])).tolist() or [0]
    with one_native_thread(), thread_pool(threads) as pool:
        *columns, disconnected = zip(*pool.map(solve_part, pairwise([*firsts, len(groups)])), strict=True)
    out_group, out_run, out_intensity = map(np.concatenate, columns)
    return Profiles(out_group, out_run, out_intensity, sum(disconnected))


class ConnectedSets:
    """Some groups' values as tables of runs by ions, one for each set of runs that shared ions connect.

    A *cell* is a run of a group. The arguments have a row for each value, but for the `bits` of `padded`.
    """

    def __init__(self, group: Ints, ion: Ints, run: Ints, intensity: Floats, bits: int = 4) -> None:
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        self._group = group
        self._run = run
        self._intensity = intensity
        self._cell, self._cell_row = number_pairs(group, run)
        ion, ion_row = number_pairs(group, ion)

        # A graph with a node for each cell and each ion; the rows are its edges.
        n_cells = len(self._cell_row)
        n_nodes = n_cells + len(ion_row)
        edges = (self._cell, n_cells + ion)
        graph = coo_array((np.ones(len(ion)), edges), shape=(n_nodes, n_nodes)).tocsr()
        if graph.nnz < len(ion):
            raise ValueError("a roll-up takes each group, ion and run once")
        n_sets, node_set = connected_components(graph, directed=False)

        cell_place, run_counts = places(node_set[:n_cells], n_sets)
        ion_place, ion_counts = places(node_set[n_cells:], n_sets)
        self._set = node_set[self._cell]
        self._run_place = cell_place[self._cell]
        self._ion_place = ion_place[ion]
        self._runs = padded(run_counts, bits)
        self._ions = padded(ion_counts, bits)

    def stacks(self, working_size: Callable[[Ints, Ints], Ints]) -> Iterator[tuple[Floats, Ints, Ints]]:
        """Yield the sets of several ions, as stacks of log2 values padded with NaN; and their rows and layers.

        `working_size` gives, for a set's runs and ions, the size of the largest array that solving it takes.
        """
        log2 = np.log2(self._intensity)
        sizes = working_size(self._runs, self._ions)
        for rows, layer, shape in stacks(self._set, self._runs, self._ions, sizes):
            if shape[2] > 1:
                stack = np.full(shape, np.nan)
                stack[layer, self._run_place[rows], self._ion_place[rows]] = log2[rows]
                yield stack, rows, layer

    def solve(
        self, profiles: Callable[[Floats], Floats], working_size: Callable[[Ints, Ints], Ints]
    ) -> Profiles:
        """Give each cell the value that `profiles` finds for a stack. A set of one ion keeps that ion's values."""
        result = self._intensity[self._cell_row]
        for stack, rows, layer in self.stacks(working_size):
            result[self._cell[rows]] = np.exp2(profiles(stack))[layer, self._run_place[rows]]
        set_group = np.empty(len(self._runs), dtype=np.int64)
        set_group[self._set] = self._group
        disconnected = np.count_nonzero(np.unique(set_group, return_counts=True)[1] > 1)
        return Profiles(self._group[self._cell_row], self._run[self._cell_row], result, int(disconnected))


def number_pairs(first: Ints, second: Ints) -> tuple[Ints, Ints]:
    """Number the distinct pairs in ascending order. Return each row's number, and a row for each number."""
    order = np.lexsort((second, first))
    is_new = starts(first[order], second[order])
    numbers = np.empty_like(order)
    numbers[order] = np.cumsum(is_new) - 1
    return numbers, order[is_new]


def places(member_of: Ints, tables: int) -> tuple[Ints, Ints]:
    """Return each item's place within its table, and how many items each table has."""
    sizes = np.bincount(member_of, minlength=tables)
    within = np.empty(len(member_of), dtype=np.int64)
    within[np.argsort(member_of, kind="stable")] = np.arange(len(member_of))
    return within - (np.cumsum(sizes) - sizes)[member_of], sizes


def padded(sizes: Ints, bits: int = 4) -> Ints:
    """Round up to so many significant `bits`. Fewer give fewer shapes, and more padding: four, at most an eighth."""
    step = 2 ** np.maximum(np.frexp(sizes)[1].astype(np.int64) - bits, 0)
    return np.asarray(-(-sizes // step) * step)


def stacks(
    table: Ints, runs: Ints, ions: Ints, cells: Ints
) -> Iterator[tuple[Ints, Ints, tuple[int, int, int]]]:
    """Stack the tables of one shape. Yield a stack's rows, their layers, and (layers, runs, ions).

    Parameters
    ----------
    table
        The table that each row belongs to.
    runs, ions, cells
        For each table, its padded shape and the size of the largest array that solving it takes.
    """
    shape, examples = number_pairs(runs, ions)
    place, _ = places(shape, len(examples))
    stack_number, layer = np.divmod(place, np.maximum(WORKING_SIZE // cells, 1))
    stack, members = number_pairs(shape, stack_number)
    rows = np.argsort(stack[table], kind="stable")
    ends = np.cumsum(np.bincount(stack[table]))
    for own, member, layers in zip(np.split(rows, ends[:-1]), members, np.bincount(stack), strict=True):
        yield own, layer[table[own]], (int(layers), int(runs[member]), int(ions[member]))
