"""The columns of the feature table, in each mode."""

from ...core.engine import Table
from ...core.sql import identifier, joined, literal
from ...output.tabular import Sheet
from ...results.relations import context_column
from ..quantify.fragments import list_fragments
from ..select.selection import Selection

Headers = list[tuple[str, str]]

_IDENTITY = [
    ("transition_group_id", "transition_group_id"),
    ("decoy", "analytes.decoy"),
    ("run_id", "run_id"),
    ("filename", "filename"),
    ("RT", "rt"),
    ("assay_rt", "rt - delta_rt"),
    ("delta_rt", "delta_rt"),
]
_NORMALISED_RT = [("iRT", "norm_rt"), ("assay_iRT", "library_rt"), ("delta_iRT", "norm_rt - library_rt")]
_UNSCORED_RT = [("assay_RT", "library_rt"), ("delta_RT", "norm_rt - library_rt")]
_ID = ("id", "feature_id")
PEPTIDE = [("Sequence", "sequence"), ("FullPeptideName", "modified_sequence")]
COMPOUND = [("sum_formula", "sum_formula"), ("compound_name", "compound_name"), ("Adducts", "adducts")]
_SIGNAL = [
    ("Charge", "charge"),
    ("mz", "mz"),
    ("Intensity", "intensity"),
    ("aggr_prec_Peak_Area", "ms1_area"),
    ("aggr_prec_Peak_Apex", "ms1_apex"),
    ("leftWidth", "left_width"),
    ("rightWidth", "right_width"),
    ("EXP_IM", "im"),
    ("IM_leftWidth", "im_left"),
    ("IM_rightWidth", "im_right"),
]
_RANK = [("peak_group_rank", "rank"), ("d_score", "d_score")]
_M_SCORE = ("m_score", "m_score")
_PEPS = [("ms1_pep", "ms1_pep"), ("ms2_pep", "pep")]
_SCORES = {
    "standard": [*_RANK, _M_SCORE, ("pep", "pep")],
    "peptidoform": [
        *_PEPS,
        ("precursor_pep", "precursor_pep"),
        ("ipf_pep", "ipf_pep"),
        *_RANK,
        ("ms2_m_score", "qvalue"),
        _M_SCORE,
    ],
    "augmented": [
        *_RANK,
        _M_SCORE,
        *_PEPS,
        ("ipf_FullUniModPeptideName", "form_names"),
        ("ipf_precursor_peakgroup_pep", "form_precursor_pep"),
        ("ipf_peptidoform_pep", "form_pep"),
        ("ipf_peptidoform_m_score", "form_qvalue"),
    ],
}
_ALIGNMENT = [
    ("alignment_group_id", "link_group"),
    ("alignment_reference_feature_id", "link_reference"),
    ("alignment_reference_rt", "link_reference_rt"),
    ("alignment_pep", "link_pep"),
    ("alignment_qvalue", "link_qvalue"),
    ("from_alignment", "recovered::BIGINT"),
]
_FRAGMENTS = [
    ("aggr_Peak_Area", "areas"),
    ("aggr_Peak_Apex", "apexes"),
    ("aggr_Fragment_Annotation", "annotations"),
]


def table_sheet(selection: Selection) -> Sheet:
    """Read what the table still needs, and return it. Its source has a run_id column."""
    contents = selection.layout.contents
    source = f"""{selection.peaks} peaks JOIN {selection.analytes} analytes USING (analyte_id)
        JOIN {selection.runs} USING (run_id)"""
    if selection.mode == "unscored":
        subscores = [(name, identifier(name)) for name in contents.subscores]
        unscored = [*_IDENTITY, *_UNSCORED_RT, _ID, *_SIGNAL, *subscores]
        return Sheet(source, unscored, "analyte_id, run_id, feature_id")
    compounds = contents.compounds
    columns: Headers = [*_IDENTITY, *_NORMALISED_RT, _ID, *(COMPOUND if compounds else PEPTIDE), *_SIGNAL]
    columns += _SCORES[selection.mode]
    if selection.mode == "augmented":
        source += f" LEFT JOIN {_best_peptidoforms(selection)} USING (feature_id)"
    if selection.alignment:
        columns += _ALIGNMENT
    if selection.config.transition_quantification:
        source += f" LEFT JOIN {list_fragments(selection)} USING (feature_id)"
        columns += _FRAGMENTS
    if not compounds:
        columns.append(("ProteinName", "protein"))
    columns += [(context_column(*pair),) * 2 for pair in selection.contexts]
    return Sheet(source, columns, "peaks.precursor_id, rank, run_id, feature_id, analyte_id", "feature_id")


def _best_peptidoforms(selection: Selection) -> Table:
    """Peptidoforms that tie for a feature's lowest PEP are all named."""
    return selection.engine.store(
        "best_forms",
        f"""SELECT feature_id, {joined("list_sort(list(modified_sequence))", ";")} AS form_names,
                min(precursor_pep) AS form_precursor_pep, min(pep) AS form_pep, min(qvalue) AS form_qvalue
            FROM (
                SELECT * FROM {selection.peptidoforms}
                WHERE pep < {literal(selection.config.ipf_max_peptidoform_pep)}
                QUALIFY pep = min(pep) OVER (PARTITION BY feature_id))
            GROUP BY feature_id""",
    )
