"""A whole cohort in memory, and its truth."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from .design import Design
from .library import Library, make_library
from .links import Links, make_links
from .peaks import Peaks, make_peaks
from .scores import Rates, best_of, context_rates, error_rates


@dataclass
class Cohort:
    """Arrays of features are indexed by run, precursor and slot; `inferred` by level and context."""

    design: Design
    library: Library
    peaks: Peaks
    run_id: np.ndarray
    filename: list[str]
    feature_id: np.ndarray
    ms2: Rates
    inferred: dict[str, dict[str, Rates]]
    links: Links | None

    def feature_truth(self) -> pa.Table:
        """A row a feature: whether it is the analyte's peak, and whether the analyte is in its run."""
        run, precursor, _ = np.indices(self.feature_id.shape).reshape(3, -1)
        return pa.table(
            {
                "feature_id": self.feature_id.ravel(),
                "run_id": self.run_id[run],
                "precursor_id": precursor,
                "decoy": self.library.decoy[precursor],
                "is_analyte": self.peaks.source.ravel() == 0,
                "is_interference": self.peaks.source.ravel() > 0,
                "analyte_present": self.peaks.present[run, precursor],
                "qvalue": self.ms2.qvalue.ravel(),
            }
        )

    def protein_truth(self) -> pa.Table:
        """The log2 abundance of each target protein in each run. A shared peptide has its proteins' sum."""
        run, protein = np.nonzero(np.broadcast_to(~self.library.protein_decoy, self.peaks.abundance.shape))
        return pa.table(
            {
                "protein": self.library.accession[protein],
                "run_id": self.run_id[run],
                "filename": pa.array(self.filename).take(run),
                "log2_abundance": self.peaks.abundance[run, protein],
            }
        )


def simulate(design: Design) -> Cohort:
    library = make_library(design)
    peaks = make_peaks(design, library)
    top = peaks.score.max(axis=2)
    peptide_best = best_of(top, np.arange(design.precursors), library.peptide)
    levels = {
        "PEPTIDE": (peptide_best, library.peptide_decoy),
        "PROTEIN": (best_of(peptide_best, *library.peptide_protein.T), library.protein_decoy),
    }
    ids = _distinct_ids(design.rng(5), design.runs + peaks.score.size)
    return Cohort(
        design,
        library,
        peaks,
        run_id=ids[: design.runs],
        filename=[f"data/run_{run + 1:0{len(str(design.runs))}d}.mzML" for run in range(design.runs)],
        feature_id=ids[design.runs :].reshape(peaks.score.shape),
        ms2=error_rates(peaks.score, top[:, ~library.decoy], top[:, library.decoy]),
        inferred={
            level: {context: context_rates(best, decoy, context) for context in design.contexts}
            for level, (best, decoy) in levels.items()
        },
        links=make_links(design, peaks, library.decoy) if design.links and design.runs > 1 else None,
    )


def _distinct_ids(rng: np.random.Generator, count: int) -> np.ndarray:
    while True:
        ids = rng.integers(-(2**63) + 1, 2**63 - 1, count)
        if np.diff(np.sort(ids)).all():
            return ids
