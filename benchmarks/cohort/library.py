"""A spectral library: proteins, genes, peptides, precursors and their fragments."""

from dataclasses import dataclass

import numpy as np

from .design import FRAGMENTS, Design

_RESIDUES = np.array(list("ACDEFGHILMNPQSTVWY"))
_PEPTIDES_PER_PROTEIN = 5


@dataclass
class Library:
    """Every id is the position in these arrays. Targets come before decoys."""

    accession: np.ndarray  # by protein
    protein_decoy: np.ndarray
    protein_gene: np.ndarray
    gene_name: np.ndarray  # by gene
    gene_decoy: np.ndarray
    sequence: np.ndarray  # by peptide
    modified_sequence: np.ndarray
    peptide_decoy: np.ndarray
    peptide_protein: np.ndarray  # (peptide, protein) pairs
    peptide: np.ndarray  # by precursor
    charge: np.ndarray
    mz: np.ndarray
    irt: np.ndarray
    mobility: np.ndarray
    pattern: np.ndarray  # by precursor and fragment; sums to 1
    product_mz: np.ndarray

    @property
    def decoy(self) -> np.ndarray:
        return self.peptide_decoy[self.peptide]

    @property
    def peptide_gene(self) -> np.ndarray:
        peptide, protein = self.peptide_protein.T
        return np.unique(np.column_stack([peptide, self.protein_gene[protein]]), axis=0)


def make_library(design: Design) -> Library:
    rng, count = design.rng(1), design.precursors
    decoy = np.arange(count) >= count - round(count * design.decoys)
    second_charge = _continues(rng.random(count) < 0.2, decoy)
    second_charge[1:] &= ~second_charge[:-1].copy()
    peptide = np.cumsum(~second_charge) - 1
    peptide_decoy = decoy[~second_charge]
    peptides = len(peptide_decoy)

    same_protein = _continues(rng.random(peptides) > 1 / _PEPTIDES_PER_PROTEIN, peptide_decoy)
    protein = np.cumsum(~same_protein) - 1
    protein_decoy = peptide_decoy[~same_protein]
    isoform = _continues(rng.random(len(protein_decoy)) < 0.2, protein_decoy)
    gene_decoy = protein_decoy[~isoform]

    neighbour = np.minimum(protein + 1, protein[-1])
    shared = (rng.random(peptides) < design.shared) & (protein_decoy[neighbour] == peptide_decoy)
    pairs = np.column_stack([np.r_[:peptides, np.flatnonzero(shared)], np.r_[protein, neighbour[shared]]])

    lengths = rng.integers(8, 20, peptides)
    letters, ends = rng.choice(_RESIDUES, (peptides, 19)), rng.choice(["K", "R"], peptides)
    sequence = ["".join(row[:n]) + end for row, n, end in zip(letters, lengths, ends, strict=True)]
    charge = 2 + second_charge
    mz = ((111.1 * (lengths + 1) + rng.normal(18, 40, peptides))[peptide] / charge + 1.00728).round(4)
    pattern = rng.gamma(2.0, size=(count, FRAGMENTS)) + 0.2
    return Library(
        accession=_names("P{:05d}", protein_decoy),
        protein_decoy=protein_decoy,
        protein_gene=np.cumsum(~isoform) - 1,
        gene_name=_names("GENE{}", gene_decoy),
        gene_decoy=gene_decoy,
        sequence=np.array(sequence, dtype=object),
        modified_sequence=np.array([text.replace("C", "C(UniMod:4)") for text in sequence], dtype=object),
        peptide_decoy=peptide_decoy,
        peptide_protein=np.unique(pairs, axis=0),
        peptide=peptide,
        charge=charge,
        mz=mz,
        irt=(rng.beta(1.6, 1.6, peptides) * 160 - 20).round(2)[peptide],
        mobility=(0.55 + mz / 1900 + rng.normal(0, 0.04, count)).round(4),
        pattern=pattern / pattern.sum(axis=1, keepdims=True),
        product_mz=np.sort(rng.uniform(300, 1400, (count, FRAGMENTS)), axis=1).round(4),
    )


def _continues(wish: np.ndarray, decoy: np.ndarray) -> np.ndarray:
    """Which entries join the one before them: never the first, and never a decoy a target."""
    return wish & np.r_[False, decoy[1:] == decoy[:-1]]


def _names(form: str, decoy: np.ndarray) -> np.ndarray:
    return np.array(
        [("DECOY_" if flag else "") + form.format(i + 1) for i, flag in enumerate(decoy)], dtype=object
    )
