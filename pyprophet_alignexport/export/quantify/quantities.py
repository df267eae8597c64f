"""The quantity of each best peak group: as measured, then corrected, then normalised.

Matrices and the inputs of MSstats and Triqler all start from these.
"""

import logging
from typing import TYPE_CHECKING, Literal, NamedTuple

from ...core.engine import Table
from ...core.options import ExportConfig
from ..select.selection import Selection
from .fragments import quantifying_fragments
from .labels import with_labels
from .plan import Plan

if TYPE_CHECKING:
    from .correction import Correction
    from .normalisation import Normalisation

logger = logging.getLogger(__name__)

_FEW_LEFT_OUT = 0.1

# What a caller needs of the fragments: nothing, their areas, or their names as well.
FragmentNeeds = Literal["none", "areas", "named"]


class Quantities(NamedTuple):
    """The values that an export writes or rolls up.

    Attributes
    ----------
    analytes, labelled
        Those of the selection; with an isotope_label and a light_sequence if they are `labelled`.
    peaks
        Those of the selection, with their final intensity. Further columns: measured, the file's own value;
        unscaled, the value before normalisation; and whether it was corrected.
    fragments
        If they were needed, and the file has any: analyte_id, the columns of `quantifying_fragments` with the
        final area, and the run_id, recovered and corrected of their peak group.
    correction, normalisation
        What those steps did, where they ran.
    """

    selection: Selection
    plan: Plan
    analytes: Table
    labelled: bool
    peaks: Table
    fragments: Table | None
    correction: "Correction | None"
    normalisation: "Normalisation | None"


def find_quantities(
    selection: Selection, plan: Plan, *, fragments: FragmentNeeds, labels: bool
) -> Quantities:
    """Apply the steps that the options ask for. The caller says whether it needs `fragments` and `labels`."""
    config = selection.config
    by_ratios = config.normalization in ("ratio", "local")
    _warn_if_one_label_is_normalised(selection)
    labelled = with_labels(selection, selection.analytes) if labels or by_ratios else None
    analytes = labelled or selection.analytes
    areas = None
    if fragments != "none" or config.correct_interference:
        areas = _measured_fragments(selection, named=fragments == "named")
    correction = _correct(selection, areas)
    peaks, areas = _corrected(selection, areas, correction)
    normalisation = None
    if by_ratios and selection.engine.count(peaks):
        from .normalisation import normalise_runs

        compared = areas if config.normalization == "ratio" and config.ions == "fragment" else None
        normalisation = normalise_runs(selection, plan, analytes, peaks, compared, labelled=bool(labelled))
        peaks = _scaled(selection, peaks, "intensity", normalisation)
        areas = areas and _scaled(selection, areas, "area", normalisation)
    return Quantities(selection, plan, analytes, bool(labelled), peaks, areas, correction, normalisation)


def _warn_if_one_label_is_normalised(selection: Selection) -> None:
    """In pulsed SILAC each label changes as a whole. A few heavy standards that were left out do no harm."""
    config = selection.config
    engine = selection.engine
    if not config.label or config.normalization == "none" or config.normalize_on is not None:
        return
    place = [rule.name for rule in selection.filters].index("label")
    left_out = engine.count(f"{selection.admitted} WHERE dropped_by = {place}")
    if left_out > _FEW_LEFT_OUT * engine.count(selection.peaks):
        logger.warning(
            "The normalisation sees only --label %s, and evens out any change that all of those peptides share, "
            "as in pulsed SILAC. If there is one, leave out --label, or give --normalization none.",
            ",".join(config.label),
        )


def _as_stored(column: str, config: ExportConfig) -> str:
    """Return SQL for a measured value. Single-file Parquet keeps 32 bits, and rounding makes the layouts agree.

    The methods that follow PyProphet and other programs take the file's digits, as those do.
    """
    rounds = config.correct_interference or config.normalization == "local" or config.method == "weighted"
    return f"try_cast({column} AS FLOAT)::DOUBLE" if rounds else column


def _measured_fragments(selection: Selection, *, named: bool) -> Table | None:
    engine = selection.engine
    fragments = quantifying_fragments(selection, named=named)
    if not engine.count(fragments) and engine.count(selection.peaks):
        return None
    area = _as_stored("area", selection.config)
    return engine.view("fragments", f"SELECT * REPLACE ({area} AS area) FROM {fragments}")


def _correct(selection: Selection, fragments: Table | None) -> "Correction | None":
    if not selection.config.correct_interference:
        if selection.engine.count(f"{selection.peaks} WHERE recovered"):
            logger.info(
                "Recovered values tend to be too high, since much of a weak peak is background; "
                "--correct_interference or `export quant` corrects that."
            )
        return None
    if fragments is None:
        logger.warning(
            "%s: --correct_interference cannot apply, because it has no fragment areas. "
            "Weak and recovered values stay as measured, and tend to be too high.",
            selection.layout.path,
        )
        return None
    from .correction import correct_interference

    return correct_interference(selection, fragments)


def _corrected(
    selection: Selection, fragments: Table | None, correction: "Correction | None"
) -> tuple[Table, Table | None]:
    """Return the peak groups and their fragments, before normalisation."""
    engine = selection.engine
    source = str(selection.peaks)
    kept = "1"
    if correction:
        source += f" LEFT JOIN {correction.peaks} USING (analyte_id, feature_id)"
        kept = "coalesce(kept, 1)"
    peaks = engine.view(
        "corrected_peaks",
        f"""SELECT * EXCLUDE (intensity), {_as_stored("intensity", selection.config)} AS measured,
                measured * {kept} AS unscaled, unscaled AS intensity, {kept} < 1 AS corrected
            FROM {source}""",
    )
    if fragments is None:
        return peaks, None
    rows = f"""{fragments} JOIN (
        SELECT analyte_id, feature_id, run_id, recovered, corrected FROM {peaks}) USING (feature_id)"""
    if correction:
        rows = f"""(
            SELECT * EXCLUDE (new_area, is_lowered) REPLACE (coalesce(new_area, area) AS area)
            FROM {rows} LEFT JOIN {correction.areas} USING (analyte_id, feature_id, transition_id))"""
    return peaks, engine.view("corrected_fragments", f"FROM {rows}")


def _scaled(selection: Selection, rows: Table, column: str, normalisation: "Normalisation") -> Table:
    return selection.engine.view(
        "scaled",
        f"""SELECT raw.* REPLACE ({column} * factor AS {column})
            FROM {rows} raw JOIN {normalisation.factors} USING ({normalisation.key})""",
    )
