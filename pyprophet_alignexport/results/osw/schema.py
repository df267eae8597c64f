"""The tables and columns that we read from an OSW file, and how to name a part of one."""

from typing import NamedTuple

from ...core.engine import Table
from ..columns import ID, INTEGER, REAL, TEXT, Kind
from ..relations import Equal, Under
from ..source import among

REQUIRED = {"RUN": ["ID"], "FEATURE": ["ID", "RUN_ID", "PRECURSOR_ID"], "PRECURSOR": ["ID"]}

_AREAS = {"FEATURE_ID": ID, "AREA_INTENSITY": REAL, "APEX_INTENSITY": REAL}
_SCORES = {"FEATURE_ID": ID, "SCORE": REAL, "RANK": INTEGER, "QVALUE": REAL, "PEP": REAL}
_CONTEXT = {"CONTEXT": TEXT, "RUN_ID": ID, "QVALUE": REAL}
_POSITION = (
    "EXP_RT",
    "NORM_RT",
    "DELTA_RT",
    "LEFT_WIDTH",
    "RIGHT_WIDTH",
    "EXP_IM",
    "EXP_IM_LEFTWIDTH",
    "EXP_IM_RIGHTWIDTH",
)

SCHEMA: dict[str, dict[str, Kind]] = {
    "PRECURSOR": {"ID": ID, "PRECURSOR_MZ": REAL, "CHARGE": INTEGER, "LIBRARY_RT": REAL, "DECOY": INTEGER},
    "PEPTIDE": {"ID": ID, "UNMODIFIED_SEQUENCE": TEXT, "MODIFIED_SEQUENCE": TEXT},
    "PROTEIN": {"ID": ID, "PROTEIN_ACCESSION": TEXT},
    "GENE": {"ID": ID, "GENE_NAME": TEXT},
    "COMPOUND": {"ID": ID, "COMPOUND_NAME": TEXT, "SUM_FORMULA": TEXT, "ADDUCTS": TEXT},
    "TRANSITION": {
        "ID": ID,
        "TYPE": TEXT,
        "ORDINAL": INTEGER,
        "CHARGE": INTEGER,
        "DETECTING": INTEGER,
        "QUANTIFYING": INTEGER,
        "DECOY": INTEGER,
    },
    "PRECURSOR_PEPTIDE_MAPPING": {"PRECURSOR_ID": ID, "PEPTIDE_ID": ID},
    "PRECURSOR_COMPOUND_MAPPING": {"PRECURSOR_ID": ID, "COMPOUND_ID": ID},
    "PEPTIDE_PROTEIN_MAPPING": {"PEPTIDE_ID": ID, "PROTEIN_ID": ID},
    "PEPTIDE_GENE_MAPPING": {"PEPTIDE_ID": ID, "GENE_ID": ID},
    "FEATURE": {"ID": ID, "RUN_ID": ID, "PRECURSOR_ID": ID, **dict.fromkeys(_POSITION, REAL)},
    "FEATURE_MS1": _AREAS,
    "FEATURE_MS2": _AREAS,
    "FEATURE_TRANSITION": {**_AREAS, "TRANSITION_ID": ID},
    "SCORE_MS1": _SCORES,
    "SCORE_MS2": _SCORES,
    "SCORE_TRANSITION": {"FEATURE_ID": ID, "TRANSITION_ID": ID, "PEP": REAL},
    "SCORE_IPF": {**_SCORES, "PEPTIDE_ID": ID, "PRECURSOR_PEAKGROUP_PEP": REAL},
    "SCORE_PEPTIDE": {**_CONTEXT, "PEPTIDE_ID": ID},
    "SCORE_PROTEIN": {**_CONTEXT, "PROTEIN_ID": ID},
    "SCORE_GENE": {**_CONTEXT, "GENE_ID": ID},
    "FEATURE_MS2_ALIGNMENT": {
        "ALIGNED_FEATURE_ID": ID,
        "REFERENCE_FEATURE_ID": ID,
        "REFERENCE_RT": REAL,
        "ALIGNMENT_ID": ID,
        "LABEL": INTEGER,
    },
    "SCORE_ALIGNMENT": {**_SCORES, "ALIGNMENT_ID": ID, "DECOY": INTEGER},
}

# The columns of ARYCAL's FEATURE_MS2_ALIGNMENT. PyProphet names its scores, and merges files by their order.
ARYCAL_COLUMNS = {
    **dict.fromkeys(("ALIGNMENT_ID", "PRECURSOR_ID", "RUN_ID"), "INTEGER"),
    **dict.fromkeys(("REFERENCE_FEATURE_ID", "ALIGNED_FEATURE_ID"), "INTEGER"),
    **dict.fromkeys(("REFERENCE_RT", "ALIGNED_RT"), "REAL"),
    **dict.fromkeys(("REFERENCE_LEFT_WIDTH", "REFERENCE_RIGHT_WIDTH"), "REAL"),
    **dict.fromkeys(("ALIGNED_LEFT_WIDTH", "ALIGNED_RIGHT_WIDTH"), "REAL"),
    **dict.fromkeys(("REFERENCE_FILENAME", "ALIGNED_FILENAME"), "TEXT"),
    **dict.fromkeys(("XCORR_COELUTION_TO_REFERENCE", "XCORR_SHAPE_TO_REFERENCE", "MI_TO_REFERENCE"), "REAL"),
    **dict.fromkeys(("XCORR_COELUTION_TO_ALL", "XCORR_SHAPE_TO_ALL", "MI_TO_ALL"), "REAL"),
    **dict.fromkeys(("RETENTION_TIME_DEVIATION", "PEAK_INTENSITY_RATIO"), "REAL"),
    "LABEL": "INTEGER",
}
# The columns of the SCORE_ALIGNMENT that `align` writes. A file has no place for metadata, so they mark it as ours.
OUR_SCORE_COLUMNS = {
    **dict.fromkeys(("FEATURE_ID", "ALIGNMENT_ID", "DECOY"), "INTEGER"),
    **dict.fromkeys(("SCORE", "QVALUE", "PEP"), "REAL"),
}

# The tables that every file of an experiment has in full.
LIBRARY_TABLES = tuple(t for t in SCHEMA if not t.startswith(("FEATURE", "SCORE")))
# The tables of which `pyprophet split` leaves a whole copy in each part.
COPIED_TABLES = ("FEATURE_MS2_ALIGNMENT", "SCORE_ALIGNMENT", "SCORE_GENE")


class Among(NamedTuple):
    """The rows whose `column` is the id of one of `features`."""

    column: str
    features: Table

    @property
    def sql(self) -> str:
        return among(self.column, self.features)


Condition = Among | Under | Equal


class Part(NamedTuple):
    """Some `columns` of `table`, by default all that the schema lists, in the `rows` that meet a condition."""

    table: str
    columns: tuple[str, ...] = ()
    rows: Condition | None = None
