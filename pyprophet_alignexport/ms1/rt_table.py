"""A whole run's alignment, and the signs that it should not be trusted."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Floats

_COLUMNS = ("query_scan", "query_rt", "reference_scan", "matched_rt", "dot_product", "aligned_rt")
# Of matches drawn by chance, a tenth lie in the window's outer tenth, and a tenth this near any curve.
_EDGE, _MAX_SHARE_AT_EDGE = 0.9, 0.05
_NEAR, _MIN_SHARE_NEAR = 0.1, 0.5
_MIN_SHARE_MATCHED = 0.8


@dataclass(frozen=True, kw_only=True)
class RTTable:
    """A row for each query scan; `scale` is the query's length over the reference's."""

    query_scan: list[int]
    query_rt: Floats
    reference_scan: list[int | None]
    matched_rt: Floats
    dot_product: Floats
    aligned_rt: Floats
    calibrated_rt: Floats
    scale: float
    tolerance: float

    def columns(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in (*_COLUMNS, "calibrated_rt")}

    def doubts(self) -> list[str]:
        """Every scan has some best match, so unrelated runs and a window set wrong still give a curve."""
        matched = ~np.isnan(self.matched_rt)
        query_rt, matched_rt = self.query_rt[matched], self.matched_rt[matched]
        reach = min(self.tolerance, np.ptp(query_rt) / 4) / self.scale
        near = np.mean(np.abs(matched_rt - self.calibrated_rt[matched]) <= _NEAR * reach)
        at_edge = np.mean(np.abs(query_rt - matched_rt * self.scale) > _EDGE * self.tolerance)
        doubts = []
        if matched.mean() < _MIN_SHARE_MATCHED:
            doubts.append(
                f"{1 - matched.mean():.0%} of the scans have no match, so the map is a guess there. Check "
                "--query_length (seconds) and --ms1_mass_range."
            )
        if near < _MIN_SHARE_NEAR:
            doubts.append(
                f"Only {near:.0%} of the matches lie within {_NEAR * reach:.3g} s of the curve. The runs may "
                "be unrelated, or further apart than --retentiontime_tol; look at --plot first."
            )
        elif at_edge > _MAX_SHARE_AT_EDGE:
            doubts.append(
                f"{at_edge:.0%} of the matches lie at the edge of the window, so the true ones may be beyond "
                "it. Raise --retentiontime_tol, or set it to 0 for no limit."
            )
        return doubts
