"""A piecewise-linear curve: a fitted calibration, a run's drift, or a map of times."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats


@dataclass(frozen=True)
class Curve:
    """Straight between the knots, and beyond them at the given slopes."""

    knots: Floats
    values: Floats
    slopes: tuple[float, float] = (0.0, 0.0)

    def __call__(self, x: Floats) -> Floats:
        inside = np.clip(x, self.knots[0], self.knots[-1])
        beyond = x - inside
        return np.interp(inside, self.knots, self.values) + beyond * np.where(beyond < 0, *self.slopes)

    def added_to(self, x: Floats) -> Floats:
        """Return x + curve(x), for a curve that is `never_backwards`: so that it never falls, even by rounding."""
        values = np.maximum.accumulate(self.knots + self.values)
        return Curve(self.knots, values, (self.slopes[0] + 1, self.slopes[1] + 1))(x)

    def never_backwards(self) -> "Curve":
        """Return the nearest curve for which x + curve(x) never decreases."""
        mapped = self.knots + self.values
        if (np.diff(mapped) <= 0).any():
            from sklearn.isotonic import isotonic_regression

            mapped = isotonic_regression(mapped)
        return Curve(self.knots, mapped - self.knots, (max(self.slopes[0], -1), max(self.slopes[1], -1)))


DeviationCurve = Curve  # Its name in the pickles of an earlier release.
