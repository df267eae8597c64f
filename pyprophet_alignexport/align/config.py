"""The options of `align`."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

from ..calibration.settings import CalibrationSettings
from ..core.errors import OptionError
from ..core.options import ExportConfig
from ..core.paths import StrPath
from ..core.resources import Resources


@dataclass(frozen=True, kw_only=True)
class AlignConfig(Resources, CalibrationSettings):
    """The options of an alignment, named as on the command line. docs/align.md explains each.

    Attributes
    ----------
    max_rs_peakgroup_qvalue
        Peak groups under this q-value are confident. The error rates hold for an export with the same value.
    target_rt_tolerance
        0 is automatic; up to 1 is a share of the gradient, and above 1 seconds.
    target_mobility_tolerance
        0 is automatic; otherwise in the file's unit of ion mobility.
    rt_map
        (query run, reference run, table written by ``align-ms1``) for runs with too few confident features.
    calibration_kernels, calibration_degree, calibration_spacing
        The ``n_kernels``, ``degree`` and ``spacing`` of each run's `Calibration`.

    Raises
    ------
    OptionError
        For a value that cannot work.
    """

    max_rs_peakgroup_qvalue: float = ExportConfig.max_rs_peakgroup_qvalue
    target_rt_tolerance: float = 0.0
    target_mobility_tolerance: float = 0.0
    rt_map: Sequence[tuple[str, str, StrPath]] = ()

    def __post_init__(self) -> None:
        Resources.__post_init__(self)
        CalibrationSettings.__post_init__(self)
        for name in ("max_rs_peakgroup_qvalue", "target_rt_tolerance", "target_mobility_tolerance"):
            value = getattr(self, name)
            if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
                raise OptionError(f"--{name} must be a number, 0 or more, not {value!r}")
            object.__setattr__(self, name, float(value))
        if not 0 < self.max_rs_peakgroup_qvalue < 1:
            raise OptionError(
                f"--max_rs_peakgroup_qvalue must lie between 0 and 1, not {self.max_rs_peakgroup_qvalue:g}"
            )
        if not isinstance(self.rt_map, list | tuple) or not all(map(_is_map, self.rt_map)):
            raise OptionError(
                f"rt_map must be a list of (query run, reference run, file), not {self.rt_map!r}"
            )
        object.__setattr__(self, "rt_map", tuple(map(tuple, self.rt_map)))


def _is_map(entry: object) -> bool:
    kinds = (str, str, str | os.PathLike)
    return isinstance(entry, list | tuple) and len(entry) == 3 and all(map(isinstance, entry, kinds))
