"""`--correct_interference`: find the weak peak groups and their patterns, and lower their fragments' areas."""

import logging
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow

from ...core.arrays import number, total
from ...core.engine import Engine, Table
from ...core.progress import step
from ...quant.interference import expected_areas
from ...quant.stacks import number_pairs
from ..select.selection import Selection
from .batches import sorted_batches

logger = logging.getLogger(__name__)

_IS_WEAK = "(recovered OR qvalue >= 0.01)"
_PATTERN_RUNS = 10
_ROUNDING = 1e-6  # An area that exceeds the expected one by no more fits the pattern.


class Correction(NamedTuple):
    """What the correction did."""

    weak: int  # How many peak groups were weak.
    corrected: int  # Of those, how many were lowered.
    without_pattern: int  # And how many could not be judged.
    median_kept: float  # The median part of its area that a corrected peak group kept; 1 if there is none.
    areas: Table  # analyte_id, feature_id, transition_id and new_area, for each fragment that was lowered.
    peaks: Table  # analyte_id, feature_id and kept, the part of its area that is left, for each one judged.


def correct_interference(selection: Selection, fragments: Table) -> Correction:
    """Correct the selected peak groups, whose `fragments` have a feature_id, a transition_id and an area."""
    step("Correcting for interference")
    engine = selection.engine
    with engine.workspace() as kept:
        rows = _fragments_to_compare(selection, fragments)
        with engine.budget.room_for_arrays(engine.count(rows)):
            lowered = engine.store_parts("lowered", _lowered(engine, rows))
        kept.append(lowered)
    peaks = engine.store("kept", f"SELECT DISTINCT analyte_id, feature_id, kept FROM {lowered}")
    areas = engine.view("lowered_areas", f"SELECT * EXCLUDE (kept) FROM {lowered} WHERE is_lowered")
    weak = engine.count(f"{selection.peaks} WHERE {_IS_WEAK}")
    [(corrected, median_kept)] = engine.rows(
        f"SELECT count(*), coalesce(median(kept), 1) FROM {peaks} WHERE kept < 1"
    )
    correction = Correction(weak, corrected, weak - engine.count(peaks), median_kept, areas, peaks)
    _log(correction)
    return correction


def _fragments_to_compare(selection: Selection, fragments: Table) -> Table:
    """Return the fragments of the weak peak groups, and of their analytes' best strong ones, by analyte."""
    engine = selection.engine
    peaks = selection.peaks
    compared = engine.store(
        "compared_peaks",
        f"""WITH weak AS (SELECT analyte_id, feature_id FROM {peaks} WHERE {_IS_WEAK})
            SELECT *, false AS is_strong FROM weak UNION ALL
            SELECT analyte_id, feature_id, true FROM {peaks} SEMI JOIN weak USING (analyte_id) WHERE NOT {_IS_WEAK}
            QUALIFY row_number() OVER (
                PARTITION BY analyte_id ORDER BY d_score::FLOAT DESC, feature_id) <= {_PATTERN_RUNS}""",
    )
    return engine.store(
        "fragments_to_compare",
        f"""SELECT analyte_id, feature_id, transition_id, area, is_strong
            FROM {compared} JOIN {fragments} USING (feature_id)
            WHERE area > 0 AND isfinite(area) AND transition_id IS NOT NULL
            ORDER BY analyte_id""",
    )


def _lowered(engine: Engine, rows: Table) -> Iterator["str | pyarrow.Table"]:
    """Yield a row for each fragment of the weak peak groups that have a pattern to be held to."""
    yield """
        SELECT 0::BIGINT AS analyte_id, 0::BIGINT AS feature_id, 0::BIGINT AS transition_id,
            0::DOUBLE AS new_area, false AS is_lowered, 0::DOUBLE AS kept
        LIMIT 0"""
    for batch in sorted_batches(engine, rows, "analyte_id"):
        area = batch["area"]
        peak = number(batch["analyte_id"], batch["feature_id"])
        fragment, _ = number_pairs(batch["analyte_id"], batch["transition_id"])
        expected = expected_areas(peak, fragment, area, batch["is_strong"])
        is_lowered = area > expected * (1 + _ROUNDING)
        new_area = np.where(is_lowered, expected, area)
        kept = total(peak, new_area, 0) / total(peak, area, 0)
        ids = {name: batch[name] for name in ("analyte_id", "feature_id", "transition_id")}
        table = pyarrow.table({**ids, "new_area": new_area, "is_lowered": is_lowered, "kept": kept[peak]})
        yield table.filter(~np.isnan(expected))


def _log(correction: Correction) -> None:
    if not correction.weak:
        logger.info("Interference: there are no weak or recovered peak groups to correct.")
        return
    logger.info(
        "Interference: %s of %s weak or recovered peak groups were lowered, by a median of %.0f%%.",
        f"{correction.corrected:,}",
        f"{correction.weak:,}",
        100 * (1 - correction.median_kept),
    )
    if correction.without_pattern:
        logger.info(
            "%s of them stay as measured, and may be too high: no strong run shares two fragments with them.",
            f"{correction.without_pattern:,}",
        )
