"""The settings of an MS1 alignment. The names and defaults are Comet's."""

import math
from dataclasses import dataclass
from numbers import Real

from ..core.errors import OptionError

MAX_BINS = 1_000_000


@dataclass(frozen=True, kw_only=True)
class MatchSettings:
    """`MS1Aligner` explains each."""

    query_length: float | None = None
    retentiontime_tol: float = 300.0
    ms1_mass_range: tuple[float, float] = (0.0, 3000.0)
    ms1_bin_tol: float = 1.0005
    ms1_bin_offset: float = 0.4

    def __post_init__(self) -> None:
        length = self.query_length
        masses = self.ms1_mass_range
        self._require("query_length", length is None or (_is_size(length) and length > 0), "above 0 seconds")
        self._require("retentiontime_tol", _is_size(self.retentiontime_tol), "0 or more seconds")
        is_pair = isinstance(masses, tuple | list) and len(masses) == 2 and all(map(_is_size, masses))
        self._require("ms1_mass_range", is_pair and masses[0] < masses[1], "a lower and a higher m/z")
        self._require("ms1_bin_tol", _is_size(self.ms1_bin_tol) and self.ms1_bin_tol > 0, "above 0")
        self._require("ms1_bin_offset", _is_size(self.ms1_bin_offset) and self.ms1_bin_offset <= 1, "0 to 1")
        if masses[1] / self.ms1_bin_tol > MAX_BINS:
            raise OptionError(
                f"--ms1_bin_tol {self.ms1_bin_tol:g} gives more than the limit of {MAX_BINS:,} bins up to "
                f"m/z {masses[1]:g}; raise it, or lower the end of --ms1_mass_range"
            )

    def _require(self, name: str, holds: bool, wanted: str) -> None:
        if not holds:
            raise OptionError(f"--{name} must be {wanted}, not {getattr(self, name)!r}")


def _is_size(value: object) -> bool:
    return isinstance(value, Real) and 0 <= float(value) < math.inf
