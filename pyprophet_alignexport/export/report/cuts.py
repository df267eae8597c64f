"""What an export would gain and risk at other values of the threshold that it uses."""

from dataclasses import dataclass

from ...results.alignment import Alignment
from ..diagnostics.cuts import USUAL_CUTS, Measure, Yield, yields
from ..select.selection import Selection

_STEPS = 50
_LOOSEST_QVALUE = 0.25  # That a plot shows, unless the export's cut needs more room.
_NO_CUT = 2.0  # Above every PEP and q-value.


@dataclass(frozen=True)
class CutCurve:
    """The `yields` at rising thresholds of one `measure`, among them the export's own `cut`."""

    measure: Measure
    cut: float
    yields: list[Yield]

    @property
    def option(self) -> str:
        return f"--max_alignment_{self.measure}"

    @property
    def usual(self) -> list[Yield]:
        """The yields at the export's own cut, and at those that people often choose."""
        return [row for row in self.yields if row.threshold in (self.cut, *USUAL_CUTS[self.measure])]

    @property
    def holds_back(self) -> bool:
        """Whether a looser cut on this curve would recover more."""
        at_cut = next(row for row in self.yields if row.threshold == self.cut)
        return at_cut.recovered < self.yields[-1].recovered


def cut_curves(selection: Selection, alignment: Alignment) -> list[CutCurve]:
    """Return the curve of the q-value if the export has such a cut; and that of the PEP, unless that one decides."""
    config, curves = selection.config, []
    if (qvalue := config.max_alignment_qvalue) is not None:
        curves.append(_curve(selection, alignment, "qvalue", qvalue, max(_LOOSEST_QVALUE, 2 * qvalue)))
    if not curves or not curves[0].holds_back:
        curves.append(_curve(selection, alignment, "pep", config.max_alignment_pep, 1.0))
    return curves


def _curve(
    selection: Selection, alignment: Alignment, measure: Measure, cut: float, loosest: float
) -> CutCurve:
    steps = (round(min(loosest, 1.0) * i / _STEPS, 6) for i in range(_STEPS + 1))
    thresholds = sorted({*steps, *USUAL_CUTS[measure], cut, _NO_CUT})
    rows = yields(selection.layout, selection.config, alignment, selection.needs, thresholds, measure)
    return CutCurve(measure, cut, rows)
