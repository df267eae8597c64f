"""Error rates from target and decoy scores, in the manner of PyProphet."""

from typing import NamedTuple

import numpy as np


class Rates(NamedTuple):
    score: np.ndarray
    pvalue: np.ndarray
    qvalue: np.ndarray
    pep: np.ndarray


def error_rates(score: np.ndarray, targets: np.ndarray, decoys: np.ndarray) -> Rates:
    """Look `score` up among the best `targets` and `decoys`: Storey's q-value, and a local error rate."""
    targets, decoys = np.sort(targets, axis=None), np.sort(decoys, axis=None)
    if not len(targets) or not len(decoys):
        raise ValueError("a cohort needs both target and decoy precursors")

    def pvalue(values: np.ndarray) -> np.ndarray:
        tail = np.exp(-2.5 * np.maximum(values - decoys[-1], 0))  # So that small cohorts reach 1% too.
        return np.maximum(len(decoys) - np.searchsorted(decoys, values), tail) / len(decoys)

    target_p = pvalue(targets)
    pi0 = float(np.clip(2 * np.mean(target_p > 0.5), 0.05, 1))
    qvalue = np.minimum.accumulate(pi0 * target_p * len(targets) / np.arange(len(targets), 0, -1))

    edges = np.linspace(min(targets[0], decoys[0]), max(targets[-1], decoys[-1]) + 1e-6, 201)
    kernel = np.exp(-0.5 * np.linspace(-6, 6, 61) ** 2)
    null, mixed = (
        np.convolve(np.histogram(values, edges)[0] / len(values), kernel, "same") + 1e-9
        for values in (decoys, targets)
    )
    pep = np.clip(pi0 * null / mixed, 1e-6, 1)
    pep[edges[1:] <= np.median(decoys)] = 1
    pep = np.minimum.accumulate(pep)
    return Rates(score, pvalue(score), np.interp(score, targets, qvalue), np.interp(score, edges[1:], pep))


def context_rates(best: np.ndarray, decoy: np.ndarray, context: str) -> Rates:
    """Rates of peptides or proteins, from their `best` score in each run. Global rates have one row."""
    if context == "run-specific":
        by_run = [error_rates(row, row[~decoy], row[decoy]) for row in best]
        return Rates(*map(np.array, zip(*by_run, strict=True)))
    if context == "global":
        best = best.max(axis=0, keepdims=True)
    return error_rates(best, best[:, ~decoy], best[:, decoy])


def best_of(score: np.ndarray, member: np.ndarray, group: np.ndarray) -> np.ndarray:
    """The highest `score` (run by member) in each run and group."""
    best = np.full((group.max() + 1, len(score)), -np.inf)
    np.maximum.at(best, group, score.T[member])
    return best.T
