"""How far the MS2 score falls with a peak group's distance from the library's time.

A decoy is moved into the window, but its score keeps the penalty of the place that it came from. Left in,
the penalty makes decoys easier to reject than wrong peaks in the window, and the error rates too low.
"""

from collections.abc import Sequence

import numpy as np

from ..core.engine import Engine, Table
from ..core.sql import identifiers
from .blocks import fetch

_MAX_DECOYS = 30_000
_DECOYS_PER_SUBSCORE = 5


def time_penalty(engine: Engine, candidates: Table, subscores: Sequence[str]) -> float:
    """Return the score lost per second, by a regression among the decoys of `candidates`.

    The `subscores` are held constant. Otherwise a classifier that sees them and the score could work the
    penalty out again.
    """
    columns = identifiers(["score", "library_distance", *subscores])
    decoys = fetch(
        engine, f"SELECT {columns} FROM {candidates} WHERE moved ORDER BY block, row LIMIT {_MAX_DECOYS}"
    )
    score, *terms = (np.ma.masked_invalid(values.astype(np.float64)) for values in decoys.values())
    if len(score) < _DECOYS_PER_SUBSCORE * len(terms):
        terms = terms[:1]
    centred = np.column_stack([np.ma.filled(values - values.mean(), 0) for values in terms])
    scale = np.maximum(centred.std(axis=0), 1e-9)
    slopes = np.linalg.lstsq(centred / scale, (score - score.mean()).filled(0), rcond=1e-6)[0] / scale
    return max(-float(slopes[0]), 0.0)
