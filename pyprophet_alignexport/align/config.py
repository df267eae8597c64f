"""The options of `align`."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

from ..calibration.settings import CalibrationSettings
from ..core.errors import OptionError
from ..core.options import ExportConfig, Resources
from ..core.paths import StrPath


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
    design, align_within
        A design file, and the name of one of its columns. Links stay among the runs that agree in it.
    scheduler
        The address of a Dask scheduler, whose workers share the reading.

    Raises
    ------
    OptionError
        For a value that cannot work.
    """

    max_rs_peakgroup_qvalue: float = ExportConfig.max_rs_peakgroup_qvalue
    target_rt_tolerance: float = 0.0
    target_mobility_tolerance: float = 0.0
    rt_map: Sequence[tuple[str, str, StrPath]] = ()
    design: StrPath | None = None
    align_within: str | None = None
    scheduler: str | None = None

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
        if self.align_within is not None and self.design is None:
            raise OptionError("--align_within names a column of the design, so it needs --design")
        if self.design is not None and not self.align_within:
            raise OptionError("--design is used only with --align_within, which names its column of groups")


def files_read(config: AlignConfig) -> list[StrPath]:
    """Return the files that `config` names, which no output may replace."""
    return [*(file for _, _, file in config.rt_map), *filter(None, [config.design])]


def _is_map(entry: object) -> bool:
    kinds = (str, str, str | os.PathLike)
    return isinstance(entry, list | tuple) and len(entry) == 3 and all(map(isinstance, entry, kinds))
