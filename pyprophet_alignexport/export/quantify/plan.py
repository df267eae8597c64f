"""What the quantities need from the design and from other files, checked before any work."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ...core.options import ExportConfig
from ...core.runs import Run

if TYPE_CHECKING:
    from ...tables.design import Design

logger = logging.getLogger(__name__)


class Plan(NamedTuple):
    """How the runs belong together. Lists by run follow `Contents.runs`."""

    fractions: list[str]  # By run; all alike if there are none.
    merged_names: list[str] | None  # By run, the column that it goes into, if fractions are merged.
    proteins: list[str] | None  # The names in the file of `normalize_on`.

    @property
    def merged_columns(self) -> list[str]:
        """The columns that merged fractions make, in the order in which ions number them."""
        return sorted(set(self.merged_names or ()))

    @property
    def merged_into(self) -> list[int] | None:
        """By run, its place in `merged_columns`, if fractions are merged."""
        if self.merged_names is None:
            return None
        places = {name: place for place, name in enumerate(self.merged_columns)}
        return [places[name] for name in self.merged_names]


def make_plan(config: ExportConfig, runs: Sequence[Run], design: "Design | None") -> Plan:
    proteins = None
    if config.normalize_on is not None:
        from ...tables.protein_list import read_protein_list

        proteins = read_protein_list(Path(config.normalize_on))
    if design is None or not design.is_fractionated:
        if design is not None and config.merge_fractions:
            logger.warning("%s: --merge_fractions cannot apply, because it has no fractions.", design.path)
        return Plan([""] * len(runs), None, proteins)
    fractions = [design.entries[run.id].fraction for run in runs]
    if not config.merge_fractions:
        return Plan(fractions, None, proteins)
    names = design.merged_names()
    return Plan(fractions, [names[run.id] for run in runs], proteins)
