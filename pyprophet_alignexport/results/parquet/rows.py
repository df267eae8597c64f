"""PyProphet's two kinds of Parquet rows, as SQL.

A feature has one wide row for each of its proteins and genes, and a transition one for each peptidoform
that it can tell. Library entries without a feature have a NULL FEATURE_ID.

From an OSW with IPF scores, PyProphet's converter writes the PRECURSOR_ID and MODIFIED_SEQUENCE of each
scored peptidoform, or NULL, in place of the feature's own. The transition rows still name its precursor.
"""

import copy
from collections.abc import Collection, Iterable
from pathlib import Path

from ...core.engine import Table
from ..columns import ID, INTEGER, REAL, TEXT
from ..relations import CONTEXTS, LEVELS, annotation, context_column
from .files import ColumnMap, ParquetFiles

# The columns that we read: our name -> PyProphet's, and the kind.
CONTEXT_COLUMNS = {
    (level, context): f"SCORE_{level}_{context}_Q_VALUE".upper().replace("-", "_")
    for level in LEVELS
    for context in CONTEXTS
}
FEATURE_COLUMNS: ColumnMap = {
    "feature_id": ("FEATURE_ID", ID),
    "run_id": ("RUN_ID", ID),
    "filename": ("FILENAME", TEXT),
    "precursor_id": ("PRECURSOR_ID", ID),
    "rt": ("EXP_RT", REAL),
    "delta_rt": ("DELTA_RT", REAL),
    "norm_rt": ("NORM_RT", REAL),
    "left_width": ("LEFT_WIDTH", REAL),
    "right_width": ("RIGHT_WIDTH", REAL),
    "im": ("EXP_IM", REAL),
    "im_left": ("IM_LEFTWIDTH", REAL),
    "im_right": ("IM_RIGHTWIDTH", REAL),
    "intensity": ("FEATURE_MS2_AREA_INTENSITY", REAL),
    "ms1_area": ("FEATURE_MS1_AREA_INTENSITY", REAL),
    "ms1_apex": ("FEATURE_MS1_APEX_INTENSITY", REAL),
    "ms1_pep": ("SCORE_MS1_PEP", REAL),
    "d_score": ("SCORE_MS2_SCORE", REAL),
    "rank": ("SCORE_MS2_PEAK_GROUP_RANK", INTEGER),
    "qvalue": ("SCORE_MS2_Q_VALUE", REAL),
    "pep": ("SCORE_MS2_PEP", REAL),
    "charge": ("PRECURSOR_CHARGE", INTEGER),
    "mz": ("PRECURSOR_MZ", REAL),
    "library_rt": ("PRECURSOR_LIBRARY_RT", REAL),
    "decoy": ("PRECURSOR_DECOY", INTEGER),
    "sequence": ("UNMODIFIED_SEQUENCE", TEXT),
    "modified_sequence": ("MODIFIED_SEQUENCE", TEXT),
    "protein": ("PROTEIN_ACCESSION", TEXT),
    "gene": ("GENE_NAME", TEXT),
    "ipf_precursor_pep": ("SCORE_IPF_PRECURSOR_PEAKGROUP_PEP", REAL),
    "ipf_pep": ("SCORE_IPF_PEP", REAL),
    "ipf_qvalue": ("SCORE_IPF_QVALUE", REAL),
    **{context_column(*pair): (name, REAL) for pair, name in CONTEXT_COLUMNS.items()},
}
TRANSITION_COLUMNS: ColumnMap = {
    "feature_id": ("FEATURE_ID", ID),
    "transition_id": ("TRANSITION_ID", ID),
    "precursor_id": ("PRECURSOR_ID", ID),
    "area": ("FEATURE_TRANSITION_AREA_INTENSITY", REAL),
    "apex": ("FEATURE_TRANSITION_APEX_INTENSITY", REAL),
    "type": ("TRANSITION_TYPE", TEXT),
    "ordinal": ("TRANSITION_ORDINAL", INTEGER),
    "charge": ("TRANSITION_CHARGE", INTEGER),
    "decoy": ("TRANSITION_DECOY", INTEGER),
    "detecting": ("TRANSITION_DETECTING", INTEGER),
    "quantifying": ("TRANSITION_QUANTIFYING", INTEGER),
    "pep": ("SCORE_TRANSITION_PEP", REAL),
}


def _subscore_columns(stored: list[str]) -> ColumnMap:
    """Return OpenSWATH's sub-scores among the `stored` columns."""
    return {
        f"var_{level}_{column.removeprefix(prefix).lower()}": (column, REAL)
        for level, prefix in (("ms1", "FEATURE_MS1_VAR_"), ("ms2", "FEATURE_MS2_VAR_"))
        for column in stored
        if column.startswith(prefix)
    }


class WideRows:
    """The rows of some files. It holds nothing open, so it can be sent to a worker.

    If both kinds are in the same files, a feature's own rows are those with a NULL TRANSITION_ID.
    """

    def __init__(self, feature_files: ParquetFiles, transition_files: ParquetFiles) -> None:
        feature_files.require("FEATURE_ID", "RUN_ID", "PRECURSOR_ID")
        transition_files.require("FEATURE_ID", "TRANSITION_ID")
        self.feature_files = feature_files
        self.transition_files = transition_files
        self.subscores = _subscore_columns(feature_files.columns)
        self.has_ipf_columns = "SCORE_IPF_PEP" in feature_files.columns
        self._is_feature = "TRANSITION_ID IS NULL" if feature_files is transition_files else "true"

    def within(self, places: Collection[Path]) -> "WideRows":
        """Return the rows of the files that are one of `places`, or lie directly in one."""
        part = copy.copy(self)
        part.feature_files = self.feature_files.within(set(places))
        part.transition_files = self.transition_files.within(set(places))
        return part

    def as_stored(self, names: Iterable[str], features: Table | None = None) -> str:
        """Return SQL for some columns of the rows of `features`, or of all features."""
        known = {**FEATURE_COLUMNS, **self.subscores}
        return self.feature_files.scan({name: known[name] for name in names}, self._is_feature, features)

    def of_features(self, names: Collection[str], features: Table | None = None) -> str:
        """Like `as_stored`, with each feature's own precursor_id."""
        if not self.has_ipf_columns or "precursor_id" not in names:
            return self.as_stored(names, features)
        return f"""
            SELECT * EXCLUDE (own) REPLACE (coalesce(own, precursor_id) AS precursor_id)
            FROM ({self.as_stored(["feature_id", *names], features)}) LEFT JOIN (
                SELECT feature_id, min(precursor_id) AS own FROM ({self.of_transitions(features)})
                GROUP BY ALL HAVING min(precursor_id) = max(precursor_id)
            ) USING (feature_id)"""

    def of_transitions(self, features: Table | None = None) -> str:
        """Return SQL for the transitions of `features`, or of all features."""
        rows = self.transition_files.scan(TRANSITION_COLUMNS, "TRANSITION_ID IS NOT NULL", features)
        return f"SELECT *, {annotation('transition_id')} AS annotation FROM ({rows})"
