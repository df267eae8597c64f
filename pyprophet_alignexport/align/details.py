"""Read the candidates' sub-scores and fragments. They are most of a file, and few peak groups need them."""

import logging
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Arrays, Floats, take
from ..core.engine import Table
from ..core.scratch import Partitions
from ..results.layout import Layout
from ..results.relations import FEATURES, TRANSITIONS, Request
from ..results.slices import NULL_ID, stream
from .blocks import Blocks
from .peaks import disagreement, single

logger = logging.getLogger(__name__)

# It tells where a peak group lies and nothing else, so it would give a moved decoy away.
_LIBRARY_TIME_SUBSCORE = "var_ms2_norm_rt_score"


@dataclass(frozen=True)
class Subscores:
    """The candidates' MS2 sub-scores. `names` are those that the file has values of."""

    names: list[str]
    pile: Partitions

    def get(self, block: int, candidates: int) -> Floats:
        """Return a row for each of a block's `candidates`, and a column for each name."""
        values = np.full((len(self.names), candidates), np.nan)
        if rows := self.pile.get(block):
            for column, name in zip(values, self.names, strict=True):
                column[rows["row"]] = rows[name]
        return values.T


def read_details(layout: Layout, blocks: Blocks, index: Table) -> tuple[Subscores, Partitions]:
    """Return the sub-scores, and the row, transition_id and area of each fragment that is of use.

    `index` has each candidate's feature_id, run_id, block, and row in the block.
    """
    engine = layout.engine
    repeated = f"SELECT feature_id FROM {index} GROUP BY ALL HAVING count(*) > 1 ORDER BY ALL LIMIT 1"
    if (feature_id := engine.value(repeated)) is not None:
        raise disagreement(layout.path, feature_id)
    places = engine.view("places", f"SELECT feature_id, run_id, block, row FROM {index}")
    subscores = _subscores(layout, blocks, places)
    engine.budget.hand_back()
    return subscores, _fragments(layout, blocks, places)


def _subscores(layout: Layout, blocks: Blocks, places: Table) -> Subscores:
    offered = set(layout.contents.subscores) - {_LIBRARY_TIME_SUBSCORE}
    names = sorted(name for name in offered if name.startswith("var_ms2_"))
    pile = blocks.new_pile()

    def add(rows: Arrays) -> None:
        pile.add({"row": rows["row"], **{name: single(rows[name]) for name in names}}, rows["block"])

    if names:
        stream(layout, Request(FEATURES, names), add, features=places)
        pile.finish()
    return Subscores([name for name in names if name in pile.filled], pile)


def _fragments(layout: Layout, blocks: Blocks, places: Table) -> Partitions:
    pile = blocks.new_pile()

    def add(rows: Arrays) -> None:
        area = single(rows["area"])
        usable = (area > 0) & (rows["transition_id"] != NULL_ID) & (rows["detecting"] != 0)
        fragments = {"row": rows["row"], "transition_id": rows["transition_id"], "area": area}
        pile.add(take(fragments, usable), rows["block"][usable])

    stream(layout, Request(TRANSITIONS, ["transition_id", "area", "detecting"]), add, features=places)
    pile.finish()
    if not pile.filled:
        logger.warning("%s has no fragment areas, so far fewer links can be told from chance.", layout.path)
    return pile
