"""The signs that a map should not be trusted.

Every scan has some best match, so unrelated runs and a window set wrong still give a curve.
"""

import numpy as np

from .rt_table import RTTable

_FEWEST_SCANS = 60  # What the default calibration needs for its six kernels.
_MIN_SHARE_MATCHED = 0.8
# A reference scan that takes this many times its fair share of the matches is crowded.
_CROWDED = 10
_MAX_SHARE_CROWDED = 1 / 3
# Of matches drawn by chance, a tenth lie in the window's outer tenth, and a tenth this near any curve.
_EDGE = 0.9
_MAX_SHARE_AT_EDGE = 0.05
_NEAR = 0.1
_MIN_SHARE_NEAR = 0.5


def doubts(table: RTTable) -> list[str]:
    """Return a warning for each sign that `table` shows."""
    # Of the last three, the first that is found would explain the others.
    found = (_too_short(table), _unmatched(table), collapse(table) or _scatter(table) or _at_edge(table))
    return [doubt for doubt in found if doubt]


def collapse(table: RTTable) -> str | None:
    """Warn if most matches pile up on a few scans. The curve then fits them closely, and means nothing."""
    query_rt = table.query_rt[table.matched]
    _, counts = np.unique(table.matched_rt[table.matched], return_counts=True)
    query_step = np.ptp(query_rt) / len(query_rt)
    reference_step = np.ptp(table.reference_rt) / len(table.reference_rt) * table.scale
    fair_share = max(reference_step / query_step, 1) if query_step else 1
    crowded = counts[counts >= min(_CROWDED * fair_share, len(query_rt) / 3)]
    share = crowded.sum() / len(query_rt)
    if share <= _MAX_SHARE_CROWDED:
        return None
    return (
        f"The map cannot be trusted: {share:.0%} of the matches fall on only {len(crowded):,} of the "
        f"reference's {len(table.reference_rt):,} scans. The runs may be unrelated, or too little elutes in them."
    )


def _too_short(table: RTTable) -> str | None:
    runs = {"query": table.query_rt[table.comparable], "reference": table.reference_rt}
    short = [
        f"the {name} has {len(times)} MS1 scan(s) over {np.ptp(times):.0f} s"
        for name, times in runs.items()
        if len(times) < _FEWEST_SCANS
    ]
    if not short:
        return None
    return f"Too short for a reliable map, which needs {_FEWEST_SCANS} scans in each run: {', and '.join(short)}."


def _unmatched(table: RTTable) -> str | None:
    share = table.matched[table.comparable].mean()
    if share >= _MIN_SHARE_MATCHED:
        return None
    return (
        f"{1 - share:.0%} of the scans have no match, so the map is a guess there. Check "
        "--query_length (seconds) and --ms1_mass_range."
    )


def _scatter(table: RTTable) -> str | None:
    half_window = min(table.tolerance, np.ptp(table.query_rt[table.matched]) / 4) / table.scale
    distances = np.abs(table.matched_rt - table.calibrated_rt)[table.matched]
    share = np.mean(distances <= _NEAR * half_window)
    if share >= _MIN_SHARE_NEAR:
        return None
    return (
        f"Only {share:.0%} of the matches lie within {_NEAR * half_window:.3g} s of the curve. The runs may "
        "be unrelated, or further apart than --retentiontime_tol; look at --plot first."
    )


def _at_edge(table: RTTable) -> str | None:
    offsets = np.abs(table.query_rt - table.matched_rt * table.scale)[table.matched]
    share = np.mean(offsets > _EDGE * table.tolerance)
    if share <= _MAX_SHARE_AT_EDGE:
        return None
    return (
        f"{share:.0%} of the matches lie at the edge of the window, so the true ones may be beyond "
        "it. Raise --retentiontime_tol, or set it to 0 for no limit."
    )
