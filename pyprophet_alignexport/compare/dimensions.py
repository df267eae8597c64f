"""The dimensions that a user asks for, and their tolerances, checked before any table is read."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..calibration.settings import Quantity
from ..core.errors import OptionError
from ..tables.text_dialect import header_key

_QUANTITIES: dict[str, Quantity] = {
    **dict.fromkeys(["mz", "m/z", "mass"], "mz"),
    **dict.fromkeys(["rt", "irt", "retentiontime"], "rt"),
    **dict.fromkeys(["mobility", "im", "ionmobility"], "mobility"),
}
_MAX_PPM = 100_000
_NAME_IT = "a dimension named mz, rt or mobility"


@dataclass(frozen=True)
class Dimension:
    """A column of each table. With neither a `tolerance` nor `automatic`, it is z-scored."""

    name: str
    ref_column: str
    alt_column: str
    tolerance: float | None = None
    ppm: bool = False
    automatic: bool = False

    @property
    def quantity(self) -> Quantity | None:
        """What the name says that the values are, if it is something that can be calibrated."""
        return _QUANTITIES.get(header_key(self.name))


def check_dimensions(
    dims: Sequence[Sequence[str | int]], tolerances: Mapping[str, float | str], calibrate: bool
) -> list[Dimension]:
    if not len(dims):
        raise OptionError("give at least one dimension to compare")
    for dim in dims:
        if isinstance(dim, str) or len(dim) != 3 or not all(str(part).strip() for part in dim):
            raise OptionError(f"a dimension is a name, a reference column and an alt column, not {dim!r}")
    names = [str(dim[0]) for dim in dims]
    keys = [header_key(name) for name in names]
    if repeated := [name for name, key in zip(names, keys, strict=True) if keys.count(key) > 1]:
        raise OptionError(f"two dimensions are named '{repeated[0]}'")
    by_key: dict[str, float | str] = {}
    for name, tolerance in tolerances.items():
        if header_key(name) not in keys:
            raise OptionError(f"--tolerance names '{name}', but the dimensions are {', '.join(names)}")
        if header_key(name) in by_key:
            raise OptionError(f"--tolerance is given twice for '{name}'")
        by_key[header_key(name)] = tolerance

    dimensions = [
        _dimension(str(name), str(ref), str(alt), by_key.get(key))
        for (name, ref, alt), key in zip(dims, keys, strict=True)
    ]
    if calibrate and not any(dimension.quantity for dimension in dimensions):
        raise OptionError(f"--calibrate needs {_NAME_IT}; these are {', '.join(names)}")
    return dimensions


def needs_drift(dimensions: Sequence[Dimension], calibrate: bool) -> bool:
    """Tell whether the drift between the tables must be found: to remove it, or to set a tolerance."""
    return calibrate or any(dimension.automatic for dimension in dimensions)


def _dimension(name: str, ref_column: str, alt_column: str, tolerance: float | str | None) -> Dimension:
    plain = Dimension(name, ref_column, alt_column)
    if tolerance is None:
        return plain
    text = str(tolerance).strip().lower()
    if text == "auto":
        if not plain.quantity:
            raise OptionError(f"--tolerance {name}=auto needs {_NAME_IT}")
        return Dimension(name, ref_column, alt_column, ppm=plain.quantity == "mz", automatic=True)
    number = re.fullmatch(r"((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?)\s*(ppm)?", text)
    if not number or not 0 < float(number[1]) < math.inf:
        raise OptionError(
            f"the tolerance of '{name}' must be a number above 0 in the column's own unit (0.5), "
            f"in ppm (20ppm) or auto, not {tolerance!r}"
        )
    if number[2] and float(number[1]) > _MAX_PPM:
        raise OptionError(f"the tolerance of '{name}' can be at most {_MAX_PPM:,} ppm, not {tolerance!r}")
    return Dimension(name, ref_column, alt_column, float(number[1]), ppm=bool(number[2]))
