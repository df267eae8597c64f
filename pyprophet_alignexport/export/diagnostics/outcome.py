"""A finished export, as its summary and its report see it."""

from typing import TYPE_CHECKING, NamedTuple

from ...core.options import AFTER_ROLL_UP
from ..select.selection import Selection
from .funnel import Funnel

if TYPE_CHECKING:
    from ...tables.design import Design
    from ..formats.matrix import Matrix
    from ..quantify.quantities import Quantities


class Outcome(NamedTuple):
    """What a `command` made. A table has no `quantities`. The first of the `matrices` is the main one."""

    command: str
    selection: Selection
    funnel: Funnel
    design: "Design | None"
    quantities: "Quantities | None"
    matrices: "list[Matrix]"

    @property
    def conditions(self) -> list[str]:
        """By run. It is empty unless a design gives it."""
        return [self.design.entries[run.id].condition if self.design else "" for run in self.funnel.runs]

    @property
    def fractions(self) -> list[str]:
        """By run. It is empty unless a design gives it."""
        return [self.design.entries[run.id].fraction if self.design else "" for run in self.funnel.runs]

    @property
    def merged_into(self) -> list[int] | None:
        """By run, its column in the matrices, if fractions were merged."""
        return self.quantities.plan.merged_into if self.quantities and self.matrices else None

    @property
    def normalised_matrix(self) -> "Matrix | None":
        """The main matrix, if it was normalised after the roll-up."""
        is_normalised = self.selection.config.normalization in AFTER_ROLL_UP
        return self.matrices[0] if self.matrices and is_normalised else None
