"""The settings of a calibration curve, which `align`, `compare` and `align-ms1` share.

The command line reads its defaults here, so this module imports no numerical library.
"""

from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any, Literal, get_args

from ..core.errors import OptionError

Quantity = Literal["rt", "mz", "mobility"]
Spacing = Literal["density", "uniform"]

DEFAULT_KERNELS = {"rt": 6, "mz": 2, "mobility": 2}
DEGREES = (1, 2)


@dataclass(frozen=True, kw_only=True)
class CalibrationSettings:
    """How flexible a command's calibration curves are. docs/align.md explains the model.

    Attributes
    ----------
    calibration_kernels
        The number of local polynomials in each curve; by default 6 for retention time and otherwise 2.
    calibration_degree
        Their degree, 1 or 2.
    calibration_spacing
        ``"density"`` gives the kernels equal counts of points, ``"uniform"`` equal widths.
    """

    calibration_kernels: int | None = None
    calibration_degree: int = 2
    calibration_spacing: Spacing = "density"

    def __post_init__(self) -> None:
        check_kernels(self.calibration_kernels, "--calibration_kernels")
        check_degree(self.calibration_degree, "--calibration_degree")
        check_spacing(self.calibration_spacing, "--calibration_spacing")
        # NumPy's integers pass the checks, and could not be saved as JSON.
        object.__setattr__(self, "calibration_degree", int(self.calibration_degree))
        if self.calibration_kernels is not None:
            object.__setattr__(self, "calibration_kernels", int(self.calibration_kernels))


def changed_settings(settings: CalibrationSettings) -> dict[str, Any]:
    """Return the calibration settings that differ from their defaults, by name."""
    defaults = {field.name: field.default for field in fields(CalibrationSettings)}
    return {name: getattr(settings, name) for name in defaults if getattr(settings, name) != defaults[name]}


def check_quantity(quantity: str) -> None:
    if quantity not in get_args(Quantity):
        raise OptionError(f"quantity must be 'rt', 'mz' or 'mobility', not {quantity!r}")


def check_kernels(kernels: int | None, name: str) -> None:
    if kernels is not None and not (isinstance(kernels, Integral) and kernels > 0):
        raise OptionError(f"{name} must be a whole number above 0, not {kernels!r}")


def check_degree(degree: int, name: str) -> None:
    if degree not in DEGREES:
        raise OptionError(f"{name} must be 1 or 2, not {degree!r}")


def check_spacing(spacing: str, name: str) -> None:
    if spacing not in get_args(Spacing):
        raise OptionError(f"{name} must be 'density' or 'uniform', not {spacing!r}")
