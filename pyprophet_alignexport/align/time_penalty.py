"""How far the MS2 score falls with a peak group's distance from the library's time.

A decoy is moved into the window, but its score keeps the penalty of the place that it came from. Left in,
the penalty makes decoys easier to reject than wrong peaks in the window, and the error rates too low.
"""

import numpy as np

from ..core.arrays import Floats

_DECOYS_PER_TERM = 5


def time_penalty(score: Floats, library_distance: Floats, subscores: Floats) -> float:
    """Return the score lost per second, by a regression among decoys.

    Their `subscores` are held constant. Otherwise a classifier that sees those and the score could work the
    penalty out again.
    """
    terms = np.ma.masked_invalid(np.column_stack([library_distance, subscores]).astype(np.float64))
    if len(score) < _DECOYS_PER_TERM * terms.shape[1]:
        terms = terms[:, :1]
    centred = np.ma.filled(terms - terms.mean(axis=0), 0)
    scale = np.maximum(centred.std(axis=0), 1e-9)
    slopes = np.linalg.lstsq(centred / scale, score - score.mean(), rcond=1e-6)[0] / scale
    return max(-float(slopes[0]), 0.0)
