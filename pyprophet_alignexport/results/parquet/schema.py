"""The columns that we read from PyProphet's Parquet files: our name -> theirs, and the kind."""

from ..columns import ID, INTEGER, REAL, TEXT
from ..relations import CONTEXTS, LEVELS, context_column
from .files import ColumnMap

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


def subscore_columns(stored: list[str]) -> ColumnMap:
    """Return OpenSWATH's sub-scores among the `stored` columns."""
    return {
        f"var_{level}_{column.removeprefix(prefix).lower()}": (column, REAL)
        for level, prefix in (("ms1", "FEATURE_MS1_VAR_"), ("ms2", "FEATURE_MS2_VAR_"))
        for column in stored
        if column.startswith(prefix)
    }
