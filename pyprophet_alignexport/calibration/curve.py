"""A fitted calibration curve, stored as a table of knots."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats


@dataclass(frozen=True)
class DeviationCurve:
    """A deviation as a function of x: straight between the knots, and beyond them at the given slopes."""

    knots: Floats
    values: Floats
    slopes: tuple[float, float] = (0.0, 0.0)

    def __call__(self, x: Floats) -> Floats:
        inside = np.clip(x, self.knots[0], self.knots[-1])
        beyond = x - inside
        values: Floats = np.interp(inside, self.knots, self.values)
        return values + beyond * np.where(beyond < 0, *self.slopes)

    def added_to(self, x: Floats) -> Floats:
        """Return x plus its deviation, for a curve that never runs backwards: not even by rounding."""
        values = np.maximum.accumulate(self.knots + self.values)
        return DeviationCurve(self.knots, values, (self.slopes[0] + 1, self.slopes[1] + 1))(x)

    def never_backwards(self) -> "DeviationCurve":
        """Return the nearest curve for which x plus its deviation never decreases."""
        mapped = self.knots + self.values
        if (np.diff(mapped) <= 0).any():
            from sklearn.isotonic import isotonic_regression

            mapped = isotonic_regression(mapped)
        return DeviationCurve(
            self.knots, mapped - self.knots, (max(self.slopes[0], -1), max(self.slopes[1], -1))
        )
