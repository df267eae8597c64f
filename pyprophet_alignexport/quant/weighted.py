"""A weighted roll-up: robust least squares, with weights that are learned from the file's own residuals.

Within a set of runs that shared ions connect, the log2 intensity of the ion i in the run r is

    y[r, i] = run[r] + ion[i] + error,    with the variance  v[r, i] = noise(run[r] + ion[i]) * factor[i]

1. Fit run and ion by least squares, with equal weights.
2. `noise` is one curve for the file: weak signals scatter more. It is read at the fitted intensity, since a
   value that is too high must not gain weight by that.
3. factor[i] = (sum of the ion's squared residuals in units of noise + 4) / (its degrees of freedom + 4), so
   an ion that disagrees with the others counts for less, the more surely the more runs there are.
4. The weight is 1 / v, times min(1, 1.345 / |z|) for a standardised residual z (Huber 1964). Fit again, and
   repeat from 3.

A row's values are 2 ** run[r], scaled so that their sum is the sum of its intensities. Each fit solves one
system as large as the ions or the runs, whichever are fewer, so the time is linear in the runs.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Floats, Ints, number, total
from ..core.budget import one_native_thread
from .stacks import ConnectedSets, Profiles, solve_in_parts

_ROUNDS = 4
_HUBER = 1.345
_PRIOR_VALUES = 4  # What an ion's factor of 1 counts for, before its own residuals.
_LARGEST_SQUARE = 9  # A residual beyond three standard deviations is Huber's to deal with, and not the ion's.
_LEAST_FREEDOM = 0.1  # The fit follows a value with less so closely that its residual tells nothing.
_MEDIAN_CHI_SQUARE = 0.455
_LEAST_VARIANCE = 0.01**2
_SHAPE_BITS = 2  # A stack takes many small steps, so few stacks pay for more padding.
_MAX_BINS = 12
_RESIDUALS_PER_BIN = 100


class Noise(NamedTuple):
    """The logarithm of a log2 intensity's variance, at some `levels` of log2 intensity."""

    levels: Floats
    log_variance: Floats

    def variance(self, level: Floats) -> Floats:
        return np.exp(np.interp(level, self.levels, self.log_variance))


class _Fit(NamedTuple):
    """A stack's run effects. For each value: its fitted level, squared residual, and 1 - leverage."""

    run: Floats
    level: Floats
    square: Floats
    freedom: Floats


def learn_noise(group: Ints, ion: Ints, run: Ints, intensity: Floats) -> Noise:
    """Return the curve of variance against intensity, from a sample of whole groups with positive intensities.

    The residuals of the plain fit give a first curve, and those of the fit with that curve the final one.
    """
    if not len(group):
        return _noise_curve([])
    sets = ConnectedSets(group, ion, run, intensity, _SHAPE_BITS)
    stacks = [stack for stack, _, _ in sets.stacks(np.multiply)]
    with one_native_thread():
        first = _noise_curve([_fit(stack, None) for stack in stacks])
        return _noise_curve([_fit(stack, first) for stack in stacks])


def weighted(
    group: ArrayLike, ion: ArrayLike, run: ArrayLike, intensity: ArrayLike, *, noise: Noise, threads: int = 1
) -> Profiles:
    """Return each group's intensity in each run where it has an ion. The other arguments are those of `maxlfq`."""
    return solve_in_parts(partial(_solve_part, noise), (group, ion, run), intensity, threads)


def _solve_part(noise: Noise, group: Ints, ion: Ints, run: Ints, intensity: Floats) -> Profiles:
    sets = ConnectedSets(group, ion, run, intensity, _SHAPE_BITS)
    profiles = sets.solve(lambda stack: _fit(stack, noise).run, np.multiply)
    row = number(profiles.group)
    scale = total(number(group), intensity, 0) / total(row, profiles.intensity, 0)
    return profiles._replace(intensity=profiles.intensity * scale[row])


def _fit(stack: Floats, noise: Noise | None) -> _Fit:
    """Fit each layer of runs by ions. Without `noise`, the weights stay equal."""
    seen = ~np.isnan(stack)
    values = np.where(seen, stack, 0)
    fit = _least_squares(values, seen.astype(np.float64))
    if noise is None:
        return fit
    for _ in range(_ROUNDS):
        variance = noise.variance(fit.level)
        squares = np.minimum(fit.square / variance, _LARGEST_SQUARE).sum(axis=1, keepdims=True)
        freedom = fit.freedom.sum(axis=1, keepdims=True)
        variance *= (squares + _PRIOR_VALUES) / (freedom + _PRIOR_VALUES)
        z = np.sqrt(fit.square / (variance * np.maximum(fit.freedom, 1e-6)))
        fit = _least_squares(values, seen / (variance * np.maximum(z / _HUBER, 1)))
    return fit


def _least_squares(values: Floats, weights: Floats) -> _Fit:
    """Fit values = run + ion, where the ions' effects have the mean 0. A missing value has the weight 0."""
    run_weight = weights.sum(axis=2, keepdims=True)
    ion_weight = weights.sum(axis=1, keepdims=True)
    # Each value's part of its run's weight, and of its ion's. The padding has none.
    of_run = weights / np.where(run_weight > 0, run_weight, 1)
    of_ion = weights / np.where(ion_weight > 0, ion_weight, 1)
    if values.shape[2] <= values.shape[1]:
        run, ion = _effects(values, weights, of_run)
    else:
        ion, run = _effects(*(array.transpose(0, 2, 1) for array in (values, weights, of_ion)))
    level = run[:, :, None] + ion[:, None, :]
    seen = weights > 0
    is_ion = ion_weight[:, 0] > 0
    mean_ion = (ion * is_ion).sum(axis=1, keepdims=True) / is_ion.sum(axis=1, keepdims=True)
    return _Fit(
        run=run + mean_ion,
        level=level,
        square=np.square(values - level) * seen,
        freedom=(1 - of_run) * (1 - of_ion) * seen,  # Exact without gaps, and close with them.
    )


def _effects(values: Floats, weights: Floats, of_row: Floats) -> tuple[Floats, Floats]:
    """Return the effects of each layer's rows and of its columns, by solving a system in the columns alone.

    A row's effect is its weighted mean of value - column, which takes the rows out of the normal equations.
    """
    row_mean = (of_row * values).sum(axis=2)
    column_weight = weights.sum(axis=1)
    is_column = column_weight > 0
    system = -(weights.transpose(0, 2, 1) @ of_row)
    diagonal = np.arange(values.shape[2])
    system[:, diagonal, diagonal] += np.where(is_column, column_weight, 1)
    # Only differences between columns are determined. This makes their sum 0.
    system += is_column[:, :, None] & is_column[:, None, :]
    deviations = (weights * (values - row_mean[:, :, None])).sum(axis=1)
    column = np.linalg.solve(system, deviations[:, :, None])
    return row_mean - (of_row @ column)[:, :, 0], column[:, :, 0]


def _noise_curve(fits: list[_Fit]) -> Noise:
    """The variance is the median squared residual in bins of equal count, and never rises with the level."""
    levels: list[Floats] = [np.empty(0)]
    squares: list[Floats] = [np.empty(0)]
    for fit in fits:
        tells = fit.freedom > _LEAST_FREEDOM
        levels.append(fit.level[tells])
        squares.append(fit.square[tells] / fit.freedom[tells])
    level = np.concatenate(levels)
    square = np.concatenate(squares)
    if not len(level):
        return Noise(np.zeros(1), np.zeros(1))
    n_bins = int(np.clip(len(level) // _RESIDUALS_PER_BIN, 1, _MAX_BINS))
    bins = np.array_split(np.argsort(level, kind="stable"), n_bins)
    variance = np.array([np.median(square[rows]) for rows in bins]) / _MEDIAN_CHI_SQUARE
    variance = np.maximum(np.minimum.accumulate(variance), _LEAST_VARIANCE)
    return Noise(np.array([np.median(level[rows]) for rows in bins]), np.log(variance))
