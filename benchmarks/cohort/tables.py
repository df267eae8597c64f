"""A cohort as the tables of an OSW file, in Arrow. Every layout is written from these."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from .design import FRAGMENTS, GRADIENT
from .links import NO_FEATURE
from .model import Cohort

# OpenSWATH's sub-scores. Those marked * are NULL under its default settings.
_SUBSCORES = {
    "FEATURE_MS1": """MASSDEV_SCORE MI_SCORE* MI_CONTRAST_SCORE* MI_COMBINED_SCORE* ISOTOPE_CORRELATION_SCORE
        ISOTOPE_OVERLAP_SCORE IM_MS1_DELTA_SCORE* XCORR_COELUTION* XCORR_COELUTION_CONTRAST*
        XCORR_COELUTION_COMBINED* XCORR_SHAPE* XCORR_SHAPE_CONTRAST* XCORR_SHAPE_COMBINED*""",
    "FEATURE_MS2": """BSERIES_SCORE DOTPROD_SCORE INTENSITY_SCORE ISOTOPE_CORRELATION_SCORE
        ISOTOPE_OVERLAP_SCORE LIBRARY_CORR LIBRARY_DOTPROD LIBRARY_MANHATTAN LIBRARY_RMSD
        LIBRARY_ROOTMEANSQUARE LIBRARY_SANGLE LOG_SN_SCORE MANHATTAN_SCORE MASSDEV_SCORE
        MASSDEV_SCORE_WEIGHTED MI_SCORE* MI_WEIGHTED_SCORE* MI_RATIO_SCORE* NORM_RT_SCORE XCORR_COELUTION
        XCORR_COELUTION_WEIGHTED XCORR_SHAPE XCORR_SHAPE_WEIGHTED YSERIES_SCORE ELUTION_MODEL_FIT_SCORE*
        IM_XCORR_SHAPE* IM_XCORR_COELUTION* IM_DELTA_SCORE* SONAR_LAG* SONAR_SHAPE* SONAR_LOG_SN*
        SONAR_LOG_DIFF* SONAR_LOG_TREND* SONAR_RSQ*""",
    "FEATURE_TRANSITION": """INTENSITY_SCORE* INTENSITY_RATIO_SCORE* LOG_INTENSITY* XCORR_COELUTION*
        XCORR_SHAPE* LOG_SN_SCORE* MASSDEV_SCORE* MI_SCORE* MI_RATIO_SCORE* ISOTOPE_CORRELATION_SCORE*
        ISOTOPE_OVERLAP_SCORE*""",
}
_SHAPE_SUBSCORES = ("VAR_XCORR_SHAPE", "VAR_XCORR_SHAPE_WEIGHTED", "VAR_LOG_SN_SCORE")
LINK_SUBSCORES = (
    "XCORR_COELUTION_TO_REFERENCE",
    "XCORR_SHAPE_TO_REFERENCE",
    "MI_TO_REFERENCE",
    "XCORR_COELUTION_TO_ALL",
    "XCORR_SHAPE_TO_ALL",
    "MI_TO_ALL",
    "RETENTION_TIME_DEVIATION",
    "PEAK_INTENSITY_RATIO",
)
Tables = dict[str, pa.Table]


def library_tables(cohort: Cohort) -> Tables:
    library, count = cohort.library, cohort.design.precursors
    precursor, fragment = np.indices((count, FRAGMENTS)).reshape(2, -1)
    label = library.modified_sequence[library.peptide] + "/" + library.charge.astype(str).astype(object)
    label = np.where(library.decoy, "DECOY_" + label, label)
    kind, ordinal = np.where(fragment % 3 == 0, "b", "y").astype(object), fragment + 3
    annotation = kind + ordinal.astype(str).astype(object)
    ones = np.ones(len(precursor), int)
    return {
        "GENE": _numbered(GENE_NAME=library.gene_name, DECOY=library.gene_decoy),
        "PEPTIDE_GENE_MAPPING": pa.table(list(library.peptide_gene.T), ["PEPTIDE_ID", "GENE_ID"]),
        "PROTEIN": _numbered(PROTEIN_ACCESSION=library.accession, DECOY=library.protein_decoy),
        "PEPTIDE_PROTEIN_MAPPING": pa.table(list(library.peptide_protein.T), ["PEPTIDE_ID", "PROTEIN_ID"]),
        "PEPTIDE": _numbered(
            UNMODIFIED_SEQUENCE=library.sequence,
            MODIFIED_SEQUENCE=library.modified_sequence,
            DECOY=library.peptide_decoy,
        ),
        "PRECURSOR_PEPTIDE_MAPPING": _table(PRECURSOR_ID=np.arange(count), PEPTIDE_ID=library.peptide),
        "PRECURSOR": _numbered(
            TRAML_ID=label,
            GROUP_LABEL=label,
            PRECURSOR_MZ=library.mz,
            CHARGE=library.charge,
            LIBRARY_INTENSITY=None,
            LIBRARY_RT=library.irt,
            LIBRARY_DRIFT_TIME=library.mobility if cohort.design.mobility else np.full(count, -1.0),
            DECOY=library.decoy,
        ),
        "TRANSITION_PRECURSOR_MAPPING": _table(TRANSITION_ID=np.arange(len(ones)), PRECURSOR_ID=precursor),
        "TRANSITION": _numbered(
            TRAML_ID=label[precursor] + "_" + annotation,
            PRODUCT_MZ=library.product_mz.ravel(),
            CHARGE=ones,
            TYPE=kind,
            ANNOTATION=annotation + "^1",
            ORDINAL=ordinal,
            DETECTING=ones,
            IDENTIFYING=ones * 0,
            QUANTIFYING=ones,
            LIBRARY_INTENSITY=(1e4 * library.pattern / library.pattern.max(axis=1)[:, None]).round(1).ravel(),
            DECOY=library.decoy[precursor],
        ),
        "RUN": _table(ID=cohort.run_id, FILENAME=cohort.filename),
    }


def run_tables(cohort: Cohort, run: int, digits: int) -> Tables:
    """One run's features in OpenSWATH's order: by isolation window, then precursor, its peaks together.

    Sub-scores follow the MS2 score loosely, and some the design's `shape_evidence`. They are rounded to
    `digits`.
    """
    rng, peaks, library = cohort.design.rng(6, run), cohort.peaks, cohort.library
    slots = cohort.design.peak_groups
    by_window = np.argsort(library.mz // 25, kind="stable")
    precursor = np.repeat(by_window, slots)
    slot = np.argsort(rng.random((len(by_window), slots)), axis=1).ravel()
    at = (run, precursor, slot)

    ids, rt, width, score = cohort.feature_id[at], peaks.rt[at], peaks.width[at], peaks.score[at]
    areas = peaks.areas[at].astype(float).round(1)
    apexes = (areas * 6 / width[:, None]).round(digits)
    totals = np.repeat(areas.reshape(-1, slots, FRAGMENTS).sum(axis=1) * 1.7, slots, axis=0).round(digits)
    delta = (rt - peaks.assay_rt[run, precursor]).round(3)
    mobility = {"EXP_IM": None}
    if cohort.design.mobility:
        centre = peaks.mobility[at].round(5)
        mobility = {"EXP_IM": centre, "EXP_IM_LEFTWIDTH": centre - 0.03, "EXP_IM_RIGHTWIDTH": centre + 0.03}

    # An interference is a real peak too, and has half of the analyte's advantage in shape.
    shape = cohort.design.shape_evidence * np.select([peaks.source[at] == 0, peaks.source[at] > 0], [1, 0.5])

    def subscores(table: str) -> dict[str, np.ndarray | None]:
        columns = {
            "VAR_" + name.rstrip("*"): None if "*" in name else rng.normal(0.1 * score, 0.4)
            for name in _SUBSCORES[table].split()
        }
        if table == "FEATURE_MS2":
            for name in _SHAPE_SUBSCORES:
                columns[name] += 0.4 * shape / np.sqrt(len(_SHAPE_SUBSCORES))
            if cohort.design.time_penalty:
                columns["VAR_NORM_RT_SCORE"] = np.abs(delta) * 1.8 / GRADIENT
        return {name: None if values is None else values.round(digits) for name, values in columns.items()}

    return {
        "FEATURE": _table(
            ID=ids,
            RUN_ID=np.full(len(ids), cohort.run_id[run]),
            PRECURSOR_ID=precursor,
            EXP_RT=rt,
            **mobility,
            NORM_RT=(library.irt[precursor] + delta * 180 / GRADIENT).round(4),
            DELTA_RT=delta,
            LEFT_WIDTH=(rt - 0.45 * width).round(digits),
            RIGHT_WIDTH=(rt + 0.55 * width).round(digits),
        ),
        "FEATURE_MS1": _table(
            FEATURE_ID=ids,
            AREA_INTENSITY=peaks.ms1_area[at],
            APEX_INTENSITY=(peaks.ms1_area[at] * 6 / width).round(digits),
            **subscores("FEATURE_MS1"),
        ),
        "FEATURE_MS2": _table(
            FEATURE_ID=ids,
            AREA_INTENSITY=areas.sum(axis=1).round(1),
            TOTAL_AREA_INTENSITY=totals.sum(axis=1),
            APEX_INTENSITY=apexes.sum(axis=1),
            TOTAL_MI=None,
            **subscores("FEATURE_MS2"),
        ),
        "FEATURE_TRANSITION": _table(
            FEATURE_ID=np.repeat(ids, FRAGMENTS),
            TRANSITION_ID=(precursor[:, None] * FRAGMENTS + np.arange(FRAGMENTS)).ravel(),
            AREA_INTENSITY=areas.ravel(),
            TOTAL_AREA_INTENSITY=totals.ravel(),
            APEX_INTENSITY=apexes.ravel(),
            TOTAL_MI=None,
            **subscores("FEATURE_TRANSITION"),
        ),
        "SCORE_MS2": _table(
            FEATURE_ID=ids,
            SCORE=score,
            RANK=(-score.reshape(-1, slots)).argsort(axis=1).argsort(axis=1).ravel() + 1,
            PVALUE=cohort.ms2.pvalue[at],
            QVALUE=cohort.ms2.qvalue[at],
            PEP=cohort.ms2.pep[at],
        ),
    }


def inference_tables(cohort: Cohort) -> Iterator[tuple[str, pa.Table]]:
    for level, contexts in cohort.inferred.items():
        for context, rates in contexts.items():
            run, entity = np.indices(rates.score.shape).reshape(2, -1)
            columns = {
                "CONTEXT": pa.repeat(context, len(run)),
                "RUN_ID": pa.nulls(len(run), pa.int64()) if context == "global" else cohort.run_id[run],
                f"{level}_ID": entity,
                **{name.upper(): values.ravel() for name, values in rates._asdict().items()},
            }
            yield f"SCORE_{level}", pa.table(columns)


def link_tables(cohort: Cohort, digits: int) -> Tables:
    links, peaks, rng = cohort.links, cohort.peaks, cohort.design.rng(7)
    if links is None:
        return {}
    home, precursor, slot = np.unravel_index(links.reference, peaks.rt.shape)
    names, rt, width = pa.array(cohort.filename), peaks.rt.ravel(), peaks.width.ravel()

    def aligned(values: np.ndarray) -> np.ndarray:
        return np.where(links.aligned == NO_FEATURE, -1, values.ravel()[links.aligned])

    left, right = (rt - 0.45 * width).round(digits), (rt + 0.55 * width).round(digits)
    return {
        "FEATURE_MS2_ALIGNMENT": _table(
            ALIGNMENT_ID=slot,
            PRECURSOR_ID=precursor,
            RUN_ID=cohort.run_id[links.run],
            REFERENCE_FEATURE_ID=cohort.feature_id.ravel()[links.reference],
            ALIGNED_FEATURE_ID=aligned(cohort.feature_id),
            REFERENCE_RT=rt[links.reference],
            ALIGNED_RT=aligned(rt),
            REFERENCE_LEFT_WIDTH=left[links.reference],
            REFERENCE_RIGHT_WIDTH=right[links.reference],
            ALIGNED_LEFT_WIDTH=aligned(left),
            ALIGNED_RIGHT_WIDTH=aligned(right),
            REFERENCE_FILENAME=names.take(home),
            ALIGNED_FILENAME=names.take(links.run),
            **{name: rng.normal(0.2 * links.rates.score, 0.3).round(digits) for name in LINK_SUBSCORES},
            LABEL=links.label,
        ),
        "SCORE_ALIGNMENT": _table(
            FEATURE_ID=aligned(cohort.feature_id),
            SCORE=links.rates.score,
            DECOY=links.label,
            ALIGNMENT_ID=slot,
            RANK=np.ones(len(slot), int),
            PVALUE=links.rates.pvalue,
            QVALUE=links.rates.qvalue,
            PEP=links.rates.pep,
        ),
    }


def _table(**columns) -> pa.Table:
    """None stands for a column of NULL doubles. Flags become integers, as in SQLite."""
    rows = len(next(iter(columns.values())))
    arrays = [pa.nulls(rows, pa.float64()) if v is None else pa.array(v) for v in columns.values()]
    return pa.table([a.cast(pa.int64()) if a.type == pa.bool_() else a for a in arrays], list(columns))


def _numbered(**columns) -> pa.Table:
    return _table(ID=np.arange(len(columns["DECOY"])), **columns)
