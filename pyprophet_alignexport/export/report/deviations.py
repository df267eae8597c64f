"""How far features lie from the time that the other runs lead one to expect.

This check uses only the exported features, so it is independent of whatever made the links.
"""

import math

import numpy as np

from ...calibration.curve import DeviationCurve
from ...calibration.loess import place_kernels
from ...calibration.robust import fit_robustly
from ...calibration.settings import DEFAULT_KERNELS, CalibrationSettings
from ...core.arrays import Flags, Floats, Ints, median, median_of_others, number, spread
from ...core.engine import Engine, Table

_MAX_FEATURES = 500_000  # Beyond this, a sample of the precursors is measured.
_MAX_RUNS = 100  # And of the runs, since each needs curves of its own.
_MIN_PRECURSORS = 300
_MAX_FITTED = 2000
# The first consensus is blurred by the drift itself, wherever precursors are missing from some runs.
_PASSES = 2


def time_deviations(engine: Engine, features: Table) -> Table:
    """Return ``x``, in seconds, and ``kind``, base or recovered, for the features that can be compared.

    A run's best base feature of a precursor is an anchor. A feature is expected at the median of its
    precursor's anchors in the other runs only, so that base features get no head start.
    """
    runs = f"SELECT DISTINCT run_id FROM {features} ORDER BY hash(run_id), run_id LIMIT {_MAX_RUNS}"
    features = engine.view("of_some_runs", f"FROM {features} SEMI JOIN ({runs}) USING (run_id)")
    count, precursors = engine.rows(f"SELECT count(*), count(DISTINCT precursor_id) FROM {features}")[0]
    one_in = max(min(math.ceil(count / _MAX_FEATURES), precursors // _MIN_PRECURSORS), 1)
    rows = engine.con.execute(f"""
        SELECT run_id, precursor_id, rt, recovered, NOT recovered AND 1 = row_number() OVER (
                PARTITION BY run_id, precursor_id ORDER BY recovered, qvalue, feature_id) AS is_anchor
        FROM {features} WHERE isfinite(rt) AND hash(precursor_id) % {one_in} = 0
        QUALIFY is_anchor OR recovered ORDER BY precursor_id, run_id, feature_id""").fetchnumpy()
    run_id, precursor_id, rt, recovered, is_anchor = map(np.asarray, rows.values())
    precursor, cell = number(precursor_id), number(precursor_id, run_id)

    calibrated = _without_drift(run_id, precursor, rt, is_anchor)
    anchor_times = np.where(is_anchor, calibrated, np.nan)
    of_all = median(precursor, anchor_times, len(rt))[precursor]
    of_others = median_of_others(precursor, anchor_times, len(rt))[is_anchor]
    in_anchored_cell = np.isin(cell, cell[is_anchor])
    expected = np.where(in_anchored_cell, spread(cell[is_anchor], of_others, len(rt))[cell], of_all)

    with engine.registered({"x": (calibrated - expected).round(3), "recovered": recovered}) as deviations:
        return engine.store(
            "deviations", f"SELECT x, if(recovered, 'recovered', 'base') AS kind FROM {deviations}"
        )


def _without_drift(run_id: Ints, precursor: Ints, rt: Floats, is_anchor: Flags) -> Floats:
    """Calibrate each run onto the median of the anchors. A run that shares none gets NaN."""
    is_shared = is_anchor & (np.bincount(precursor, is_anchor)[precursor] > 1)
    by_run = np.argsort(run_id, kind="stable")
    rows_of_runs = np.split(by_run, np.flatnonzero(np.diff(run_id[by_run])) + 1)
    calibrated = rt
    for _ in range(_PASSES):
        consensus = median(precursor, np.where(is_anchor, calibrated, np.nan), len(rt))[precursor]
        calibrated = np.full(len(rt), np.nan)
        for rows in rows_of_runs:
            if len(anchors := rows[is_shared[rows]]):
                anchors = anchors[:: math.ceil(len(anchors) / _MAX_FITTED)]
                calibrated[rows] = rt[rows] + _drift(rt[anchors], consensus[anchors])(rt[rows])
    return calibrated


def _drift(own: Floats, consensus: Floats) -> DeviationCurve:
    """Fit the curve that a `Calibration` would. Loading scikit-learn for that class would cost a second."""
    order = np.lexsort((consensus, own))
    own, usual = own[order], CalibrationSettings()
    kernels = place_kernels(own, DEFAULT_KERNELS["rt"], usual.calibration_degree, usual.calibration_spacing)
    return fit_robustly(own, consensus[order] - own, *kernels)
