"""The anchors: confident peak groups of target precursors, on which the runs are calibrated."""

import logging

import numpy as np
import pyarrow as pa
from scipy import sparse

from ..core.arrays import Columns, number
from ..core.engine import Engine
from .blocks import fetch
from .peaks import Peaks

logger = logging.getLogger(__name__)

MIN_ANCHORS = 10
ENOUGH_ANCHORS = 50  # A run with fewer is faint.
_STRICT_QVALUE = 0.01
_ANCHORS_IN_ALL, _ANCHORS_PER_RUN = 400_000, (200, 5000)
_RUNS_COMPARED = 200
# Unrelated runs share a few percent by mistake. Runs that each lack three analytes in four share a fifth.
_LITTLE_OVERLAP = 0.12
_MANY_PAIRS = 0.1


def find_anchors(engine: Engine, peaks: Peaks) -> Columns:
    """Return the best peak group of each target precursor and run at 1% FDR, sorted by track and run.

    A run with few of them gives all its confident ones. A run with very many gives a sample: the precursors
    that come first in any run's shuffled list, so that runs with short lists still find theirs in the others.
    """
    per_run = int(np.clip(_ANCHORS_IN_ALL // len(peaks.runs), *_ANCHORS_PER_RUN))
    with engine.workspace():
        best = engine.store(
            "anchors",
            f"""
            SELECT feature_id, track, run, rt, norm_rt, im::DOUBLE AS im, width, log_intensity,
                qvalue <= {_STRICT_QVALUE} AS strict
            FROM {peaks.table} WHERE NOT decoy AND (strict OR confident)
            QUALIFY row_number() OVER (PARTITION BY track, run ORDER BY score DESC, feature_id) = 1""",
        )
        return fetch(
            engine,
            f"""
            WITH faint AS (
                SELECT run FROM {best} GROUP BY run HAVING count_if(strict) < {ENOUGH_ANCHORS}
            ), usable AS (
                SELECT * EXCLUDE (strict) FROM {best} WHERE strict OR run IN (FROM faint)
            ), turns AS (
                SELECT track, min(place) AS turn FROM (
                    SELECT track, row_number() OVER (PARTITION BY run ORDER BY track) AS place FROM usable
                ) GROUP BY track
            )
            SELECT usable.* FROM usable JOIN turns USING (track)
            QUALIFY row_number() OVER (PARTITION BY run ORDER BY turn, track) <= {per_run}
            ORDER BY track, run""",
        )


def rivals_of(engine: Engine, peaks: Peaks, anchors: Columns) -> Columns:
    """Return the other peak groups of these anchors' precursors and runs, with the row of their `anchor`."""
    keys = {name: anchors[name] for name in ("track", "run", "feature_id")}
    with engine.lent(pa.table({**keys, "anchor": np.arange(len(keys["run"]))})) as asked:
        return fetch(
            engine,
            f"""SELECT anchor, run, rt, im::DOUBLE AS im
                FROM {peaks.table} peak JOIN {asked} asked USING (track, run)
                WHERE peak.feature_id <> asked.feature_id ORDER BY anchor, peak.feature_id""",
        )


def warn_if_unrelated(peaks: Peaks, anchors: Columns) -> None:
    """Warn if many pairs of runs share few anchors, as fractions do. A faint run is no sign of that."""
    counts = np.bincount(anchors["run"], minlength=len(peaks.runs))
    runs = np.flatnonzero(counts >= ENOUGH_ANCHORS)
    if len(runs) < 2:
        return
    runs = runs[:: -(-len(runs) // _RUNS_COMPARED)]
    places = (anchors["run"], number(anchors["track"]))
    has = sparse.csr_array((np.ones(len(anchors["run"])), places))[runs]
    overlap = (has @ has.T).toarray() / np.minimum.outer(counts[runs], counts[runs])
    first, second = np.nonzero(np.triu(np.equal.outer(peaks.group[runs], peaks.group[runs]), 1))
    pairs = overlap[first, second]
    if len(pairs) and np.mean(pairs < _LITTLE_OVERLAP) >= _MANY_PAIRS:
        worst = pairs.argmin()
        logger.warning(
            "%.0f%% of the pairs of runs share almost no confident precursors: %s and %s share %.0f%%. If "
            "they are fractions or unlike samples, links between them are mostly false; `--design FILE "
            "--align_within COLUMN` keeps links inside each group.",
            100 * np.mean(pairs < _LITTLE_OVERLAP),
            *(peaks.runs[runs[side[worst]]].filename for side in (first, second)),
            100 * pairs[worst],
        )
