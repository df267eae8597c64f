"""MaxLFQ (Cox et al. 2014), with the conventions of R's iq (Pham et al. 2020).

Within a group, two runs are linked when they share an ion, and the link's value is the median of the
shared ions' log2 ratios. Each connected set of runs gets the profile that fits its links by least
squares, centred on the mean of its observed log2 intensities. A lone run gets its ions' median.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core.arrays import Floats, Ints, row_medians
from .stacks import WORKING_SIZE, ConnectedSets, Profiles, solve_in_parts


def maxlfq(
    group: ArrayLike, ion: ArrayLike, run: ArrayLike, intensity: ArrayLike, *, threads: int = 1
) -> Profiles:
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
    return solve_in_parts(_solve_part, (group, ion, run), intensity, threads)


def _solve_part(group: Ints, ion: Ints, run: Ints, intensity: Floats) -> Profiles:
    sets = ConnectedSets(group, ion, run, intensity)
    return sets.solve(_profiles, lambda runs, ions: runs * np.maximum(runs, ions))


def _profiles(stack: Floats) -> Floats:
    """Return the log2 profile of each layer, a connected set as runs by ions, padded with NaN."""
    seen = ~np.isnan(stack)
    layers, runs, _ = stack.shape
    if runs == 1:
        return row_medians(stack, seen.sum(axis=2))
    flags = seen.astype(np.float32)
    shared = (flags @ flags.transpose(0, 2, 1)).astype(np.int32)

    # The normal equations are L x = b, with the links' Laplacian L. Adding 1 to all of L makes the
    # solution unique, with sum 0. Linked pairs then hold 0, so a set without gaps is a diagonal system.
    present = seen.sum(axis=2) > 0
    linked = shared > 0
    unlinked = present[:, :, None] & present[:, None, :] & ~linked
    degrees = np.maximum(linked.sum(axis=2), 1)
    sums = _ratio_sums(stack, shared)
    profiles: Floats = sums / degrees
    if len(gapped := np.flatnonzero(unlinked.any(axis=(1, 2)))):
        # The system is symmetric, and LAPACK reads it faster by columns.
        system = unlinked[gapped].astype(np.float64).transpose(0, 2, 1)
        system[:, np.arange(runs), np.arange(runs)] = degrees[gapped]
        profiles[gapped] = np.linalg.solve(system, sums[gapped, :, None])[:, :, 0]
    means: Floats = np.nanmean(stack.reshape(layers, -1), axis=1, keepdims=True)
    return profiles + means


def _ratio_sums(stack: Floats, shared: NDArray[np.int32]) -> Floats:
    """Return, for each run, the sum of its median log2 ratios to the runs that it is linked to."""
    layers, runs, ions = stack.shape
    sums = np.zeros((layers, runs))
    step = max(min(runs // 12, WORKING_SIZE // (runs * ions)), 1)
    for start in range(0, runs - 1, step):
        # A band of runs against itself and the later ones, which get the opposite ratios.
        stop = start + step
        first = start + (step == 1)
        counts = shared[:, start:stop, first:]
        ratios = row_medians(stack[:, start:stop, None, :] - stack[:, None, first:, :], counts, in_place=True)
        ratios[counts == 0] = 0
        sums[:, start:stop] += ratios.sum(axis=2)
        sums[:, stop:] -= ratios[:, :, stop - first :].sum(axis=1)
    return sums
