"""Options, each with its default stated once and its value checked before any work."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, fields
from numbers import Integral, Real
from pathlib import Path
from typing import Literal, get_args, get_origin

from .errors import OptionError
from .paths import StrPath

_SIZE = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*([KMGT])(I?)B?\s*", re.IGNORECASE)
USUAL_ALIGNMENT_QVALUE = 0.05

Level = Literal["precursor", "peptide", "protein", "gene"]
Method = Literal["topn", "maxlfq", "directlfq", "weighted"]
Ions = Literal["precursor", "fragment"]
Normalization = Literal["none", "median", "medianmedian", "quantile", "ratio", "local"]
AFTER_ROLL_UP = ("median", "medianmedian", "quantile")  # The normalisations that work on a finished matrix.
ProteinGroups = Literal["library", "parsimony"]


def size_in_bytes(text: str) -> int:
    """Read a size such as ``500MB``, ``4 GB`` or ``2GiB``."""
    match = _SIZE.fullmatch(str(text))
    if not match or float(match[1]) == 0:
        raise OptionError(f"--memory_limit must be a size such as 500MB or 4GB, not {text!r}")
    return int(float(match[1]) * (1024 if match[3] else 1000) ** ("KMGT".index(match[2].upper()) + 1))


@dataclass(frozen=True, kw_only=True)
class Resources:
    """What a job may use. None means what the machine, container or scheduler allows.

    Attributes
    ----------
    threads
        How many threads to work with.
    memory_limit
        The memory for the data, such as ``4GB``. Beyond it they spill to disk.
    temp_dir
        The folder to spill to.
    """

    threads: int | None = None
    memory_limit: str | None = None
    temp_dir: StrPath | None = None

    def __post_init__(self) -> None:
        if self.threads is not None:
            check_count("threads", self.threads)
        if self.memory_limit is not None:
            size_in_bytes(self.memory_limit)
        if self.temp_dir is not None and not Path(self.temp_dir).is_dir():
            raise OptionError(f"--temp_dir must be a folder that exists, not {os.fspath(self.temp_dir)!r}")


def check_count(name: str, value: object) -> None:
    if not isinstance(value, Integral) or int(value) < 1:
        raise OptionError(f"--{name} must be a whole number, 1 or more, not {value!r}")


class _Default(float):
    """A threshold that nobody chose."""


def is_given(threshold: float | None) -> bool:
    """Tell whether a threshold of `ExportConfig` was chosen by the user, even if at its default value."""
    return not (threshold is None or isinstance(threshold, _Default))


@dataclass(frozen=True, kw_only=True)
class ExportConfig(Resources):
    """The options of an export, named as on the command line. docs/export.md explains each.

    Attributes
    ----------
    use_alignment, alignment
        Whether to recover features, and a file of links to use in place of the input's own.
    align, design, align_within
        Whether to compute the links; a design file; and a column of it whose groups the links stay within.
    max_alignment_pep, max_alignment_qvalue, require_confident_reference
        Which links are accepted. With `align`, the q-value cut is 0.05 unless it is given.
    max_rs_peakgroup_qvalue
        Peak groups under this MS2 q-value are exported without any link.
    peptide, max_global_peptide_qvalue, protein, max_global_protein_qvalue
        Whether to use each level's scores, and the cut of its global q-value.
    ipf, ipf_max_peptidoform_pep
        How to use IPF's scores, and the cut of a peptidoform's PEP.
    exclude_decoys, proteotypic, best_peak_only
        Whether to leave out decoys, shared peptides, and all but the best peak group of a run and precursor.
    label
        One or two isotope labels to keep, as in ``"L"`` or ``("L", "M")``. By default all are kept.
    transition_quantification, max_transition_pep
        Whether a table lists the fragments, and the cut of their PEP where they were scored.
    level, method, ions, top_n, consistent_top
        What a matrix's row is, and how its values are rolled up. docs/quantities.md explains these.
    normalization, min_run_fraction
        How a matrix's runs are made comparable, and in what share of them a row needs a value.
    gene, max_global_gene_qvalue
        Whether a gene matrix uses the global gene scores, and the cut of their q-value.
    protein_groups
        Whether a shared peptide names all its proteins, or one group, in a matrix and for MSstats.
    peptide_counts, min_peptides
        Whether a protein or gene matrix counts each row's peptides, and how many a row needs.
    drop_misaligned
        Whether to leave out the confident peak groups that the alignment contradicts.
    correct_interference
        Whether weak and recovered quantities are estimated from their fragments' pattern in the strong runs.
    group_specific
        Whether a parsimony group is quantified only by peptides that no other group has.
    normalize_on, merge_fractions
        A file of the proteins that the normalisation rests on; and whether a matrix has a column for each sample.
    csv, escape_formulas
        Whether text is separated by commas, and kept from running as a spreadsheet's formula.
    scheduler
        The address of a Dask scheduler, whose workers share the reading.

    Raises
    ------
    OptionError
        For a value that cannot work.
    """

    # Recovery
    use_alignment: bool = True
    alignment: StrPath | None = None
    max_alignment_pep: float = _Default(0.7)
    max_alignment_qvalue: float | None = None
    require_confident_reference: bool = True
    # Filters
    max_rs_peakgroup_qvalue: float = _Default(0.05)
    peptide: bool = True
    max_global_peptide_qvalue: float = _Default(0.01)
    protein: bool = True
    max_global_protein_qvalue: float = _Default(0.01)
    ipf: Literal["peptidoform", "augmented", "disable"] = "peptidoform"
    ipf_max_peptidoform_pep: float = _Default(0.4)
    exclude_decoys: bool = True
    proteotypic: bool = False
    best_peak_only: bool = False
    label: str | Sequence[str] = ()
    # Fragments
    transition_quantification: bool = True
    max_transition_pep: float = _Default(0.7)
    # Matrices
    level: Level = "peptide"
    method: Method = "topn"
    ions: Ions = "precursor"
    top_n: int = 3
    consistent_top: bool = True
    normalization: Normalization = "none"
    min_run_fraction: float = 0.0
    # Text output
    csv: bool = False
    escape_formulas: bool = True
    # Cluster
    scheduler: str | None = None
    # Alignment by the export itself
    align: bool = False
    design: StrPath | None = None
    align_within: str | None = None
    # Proteins and genes
    gene: bool = True
    max_global_gene_qvalue: float = _Default(0.01)
    protein_groups: ProteinGroups = "library"
    peptide_counts: bool = False
    min_peptides: int = 1
    # Better quantities
    drop_misaligned: bool = False
    correct_interference: bool = False
    group_specific: bool = False
    normalize_on: StrPath | None = None
    merge_fractions: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("top_n", self.top_n)
        check_count("min_peptides", self.min_peptides)
        for field in fields(self):
            name = field.name
            value = getattr(self, field.name)
            if get_origin(field.type) is Literal and value not in get_args(field.type):
                raise OptionError(f"--{name} must be one of {', '.join(get_args(field.type))}, not {value!r}")
            if field.type is bool and value not in (True, False):
                raise OptionError(f"--{name} must be true or false, not {value!r}")
            if field.type is float or (field.type == float | None and value is not None):
                if not isinstance(value, Real) or math.isnan(value) or value < 0:
                    raise OptionError(f"--{name} must be a number, 0 or more, not {value!r}")
                if not isinstance(value, _Default):
                    object.__setattr__(self, name, float(value))
        self._settle_alignment()
        object.__setattr__(self, "label", _isotope_labels(self.label))
        if self.min_run_fraction > 1:
            raise OptionError(f"--min_run_fraction is a share from 0 to 1, not {self.min_run_fraction}")
        if self.method != "topn" and self.level == "precursor":
            raise OptionError(f"--method {self.method} needs --level peptide, protein or gene")
        if (self.peptide_counts or self.min_peptides > 1) and self.level not in ("protein", "gene"):
            option = "--peptide_counts" if self.peptide_counts else "--min_peptides"
            raise OptionError(f"{option} needs --level protein or gene")
        if self.ions == "fragment" and self.method == "topn":
            raise OptionError("--ions fragment needs --method maxlfq or directlfq, or weighted")
        if self.group_specific and self.protein_groups != "parsimony":
            raise OptionError("--group_specific needs --protein_groups parsimony")
        if self.normalize_on is not None and self.normalization not in ("ratio", "local"):
            raise OptionError("--normalize_on needs --normalization ratio or local")
        if self.merge_fractions and self.design is None:
            raise OptionError(
                "--merge_fractions needs --design, to tell which runs are fractions of one sample"
            )

    def _settle_alignment(self) -> None:
        if self.align and self.alignment is not None:
            raise OptionError("give either --align or --alignment, not both")
        if self.align and not self.use_alignment:
            raise OptionError("give either --align or --no-use_alignment, not both")
        if self.align_within is not None and not self.align:
            raise OptionError("--align_within needs --align")
        if not is_given(self.max_alignment_qvalue):  # A copy by `replace` brings the default of its original.
            usual = _Default(USUAL_ALIGNMENT_QVALUE) if self.align else None
            object.__setattr__(self, "max_alignment_qvalue", usual)


@dataclass(frozen=True, kw_only=True)
class QuantConfig(ExportConfig):
    """The options of `export_quant`: those of `ExportConfig`, with the defaults that give the best quantities.

    A default gives way to a choice that rules it out: `align` to `alignment`, `ions` to the `method` topn, and
    `group_specific` to the `protein_groups` of the library. `merge_fractions` acts if the `design` has fractions.
    All levels are written, whatever `level` says.
    """

    max_rs_peakgroup_qvalue: float = _Default(0.01)
    align: bool = True
    drop_misaligned: bool = True
    correct_interference: bool = True
    normalization: Normalization = "local"
    level: Level = "protein"
    method: Method = "weighted"
    ions: Ions = "fragment"
    protein_groups: ProteinGroups = "parsimony"
    group_specific: bool = True
    merge_fractions: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "level", "protein")
        if self.alignment is not None or not self.use_alignment:
            object.__setattr__(self, "align", False)
        if self.method == "topn":
            object.__setattr__(self, "ions", "precursor")
        if self.protein_groups == "library":
            object.__setattr__(self, "group_specific", False)
        if self.design is None:
            object.__setattr__(self, "merge_fractions", False)
        super().__post_init__()


def _isotope_labels(given: object) -> tuple[str, ...]:
    """Return the labels that `given` names: a text such as ``"L,M"``, or several."""
    texts = given if isinstance(given, list | tuple) else [] if given is None else [given]
    words = [word.strip().upper() for text in texts for word in str(text).split(",")]
    labels = tuple(dict.fromkeys(word.replace("+PRO", "+Pro") for word in words))
    if len(labels) > 2 or not all(re.fullmatch(r"(L|M[0-9]*|H)(\+Pro)?", label) for label in labels):
        raise OptionError(f"--label takes one or two of L, M and H, as in L or L,M, not {','.join(words)!r}")
    return labels
