"""Read the candidates' sub-scores and fragments. They are most of a file, and few peak groups need them."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Columns, Floats, Ints
from ..core.engine import Table
from ..core.sql import identifier
from ..results.layout import Layout
from ..results.relations import FEATURES, TRANSITIONS, Request
from .blocks import Blocks, hand_back_memory
from .peaks import disagreement, single
from .shelves import Pile

# It tells where a peak group lies and nothing else, so it would give a moved decoy away.
_LIBRARY_TIME_SUBSCORE = "var_ms2_norm_rt_score"


@dataclass(frozen=True)
class Subscores:
    """The candidates' MS2 sub-scores. `names` are those that the file has values of."""

    names: list[str]
    pile: Pile | None

    def get(self, block: int, candidates: int) -> Floats:
        """Return a row for each of a block's `candidates`, and a column for each name."""
        values = np.full((len(self.names), candidates), np.nan)
        if self.pile and (rows := self.pile.get(block)):
            for column, name in zip(values, self.names, strict=True):
                column[rows["row"]] = rows[name]
        return values.T


def read_details(layout: Layout, blocks: Blocks, index: Table) -> tuple[Subscores, Pile]:
    """Return the sub-scores, and the fragments' row, transition_id and area (NaN if it is of no use).

    `index` has each candidate's feature_id, block, and row in the block.
    """
    repeated = f"SELECT feature_id FROM {index} GROUP BY ALL HAVING count(*) > 1 ORDER BY ALL LIMIT 1"
    if (feature_id := layout.engine.value(repeated)) is not None:
        raise disagreement(layout.path, feature_id)
    subscores = _subscores(layout, blocks, index)
    hand_back_memory(layout.engine)
    return subscores, _fragments(layout, blocks, index)


def _subscores(layout: Layout, blocks: Blocks, index: Table) -> Subscores:
    offered = set(layout.contents.subscores) - {_LIBRARY_TIME_SUBSCORE}
    names = sorted(name for name in offered if name.startswith("var_ms2_"))
    if not names:
        return Subscores([], None)
    values = ", ".join(f"{single(name)} AS {name}" for name in map(identifier, names))
    with layout.unstored(Request(FEATURES, ["feature_id", *names]), index) as rows:
        pile = blocks.pile(
            f"SELECT block, row, {values} FROM ({rows}) JOIN {index} USING (feature_id)", _block
        )
    return Subscores([name for name in names if name in pile.filled], pile)


def _fragments(layout: Layout, blocks: Blocks, index: Table) -> Pile:
    request = Request(TRANSITIONS, ["feature_id", "transition_id", "area", "detecting"])
    # As a WHERE, this would be tested before the join, on every fragment of the file.
    usable = "area > 0 AND transition_id IS NOT NULL AND coalesce(detecting, 1) <> 0"
    with layout.unstored(request, index) as rows:
        return blocks.pile(
            f"""SELECT block, row, coalesce(transition_id, -1) AS transition_id,
                    if({usable}, {single("area")}, NULL) AS area
                FROM ({rows}) JOIN {index} USING (feature_id)""",
            _block,
        )


def _block(rows: Columns) -> Ints:
    return rows["block"]
