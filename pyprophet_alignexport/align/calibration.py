"""The names by which a pickle from an earlier release finds the classes of a fitted `Calibration`."""

from ..calibration.curve import Curve
from ..calibration.estimator import Calibration as Calibration

_Curve = Curve
