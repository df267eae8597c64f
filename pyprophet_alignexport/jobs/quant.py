"""`export quant`: from a result file to a folder of matrices, with the best defaults that we know."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from ..core.errors import OptionError, OutputError
from ..core.options import USUAL_ALIGNMENT_QVALUE, ExportConfig, QuantConfig, is_given
from ..core.paths import StrPath, StrPaths, as_paths
from ..export.formats.matrix import Matrices, check_run_count, evidence_sheet
from ..export.quantify.protein_groups import gene_analytes
from ..export.select.admitted import Needs
from ..results.alignment import Alignment
from .session import Job, Session, exporting

logger = logging.getLogger(__name__)

_OF_PEPTIDES = ("proteins.tsv", "peptides.tsv", "evidence.tsv")
_LOGGED = (
    "max_rs_peakgroup_qvalue",
    "align",
    "align_within",
    "alignment",
    "max_alignment_qvalue",
    "drop_misaligned",
    "correct_interference",
    "normalization",
    "normalize_on",
    "method",
    "ions",
    "protein_groups",
    "group_specific",
)


def export_quant(path: StrPaths, out: StrPath, config: QuantConfig | None = None) -> None:
    """Write protein, peptide, precursor and gene matrices, their evidence, a report and a summary: all or none.

    Parameters
    ----------
    path
        A result file or folder, or a list of them that together hold one experiment.
    out
        The folder to write into. It is made if need be. The files of an earlier export there are replaced.
    config
        The options; by default ``QuantConfig()``.

    Raises
    ------
    AlignExportError
        For input, options or outputs that cannot work.
    """
    config = QuantConfig() if config is None else config
    if not isinstance(config, QuantConfig):
        raise OptionError("export_quant takes a QuantConfig: an ExportConfig has PyProphet's defaults")
    with _folder(out) as folder:
        job = Job(as_paths(path), config, folder / "summary.json", folder / "report.html")
        with exporting(job, "quant", [folder / "precursors.tsv"]) as session:
            _write(session, _settled(session, config), folder)


def _write(session: Session, config: ExportConfig, folder: Path) -> None:
    layout = session.layout
    check_run_count(layout)
    has_peptides = not layout.contents.compounds
    for name in _OF_PEPTIDES if has_peptides else ():
        session.stage(folder / name)
    logger.info("Settings: %s.", " ".join(filter(None, (_as_option(config, name) for name in _LOGGED))))
    needs = Needs(best_only=True, gene_names=has_peptides)
    quantities = session.quantify(
        config,
        needs,
        fragments="areas" if config.ions == "fragment" else "none",
        labels=has_peptides,
        may_be_empty=False,
    )
    matrices = Matrices(quantities)
    if has_peptides:
        session.matrices += [matrices.build("protein"), matrices.build("peptide")]
    else:
        logger.info("Small molecules have no peptides or proteins, so precursors.tsv is the only matrix.")
    session.matrices.append(matrices.build("precursor"))
    if has_peptides and (with_genes := gene_analytes(quantities.selection, quantities.analytes)):
        session.stage(folder / "genes.tsv")
        session.matrices.append(matrices.build("gene", analytes=with_genes))
    for matrix in session.matrices:
        session.write(matrix.values, folder / f"{matrix.level}s.tsv")
    if has_peptides:
        session.write(evidence_sheet(layout.engine, session.matrices[0]), folder / "evidence.tsv")
    # Not every input gives these, so one from an earlier export could be left over.
    for name in (*_OF_PEPTIDES, "genes.tsv"):
        if os.fspath(folder / name) not in session.written:
            session.withdraw(folder / name)


def _settled(session: Session, config: QuantConfig) -> ExportConfig:
    """Return the options with the defaults that depend on the design and on the input filled in."""
    if session.design is None or not session.design.is_fractionated:
        config = replace(config, merge_fractions=False)
    elif config.align and config.align_within is None:
        config = replace(config, align_within="Fraction")
    if session.layout.contents.compounds:
        config = replace(config, protein_groups="library", ions="precursor")
    stored = None if config.align or not config.use_alignment else session.stored_alignment
    if isinstance(stored, Alignment) and stored.maker == "alignexport":
        # Cut as `--align` would, and at the q-value that the links' error rates were estimated for.
        if config.max_alignment_qvalue is None:
            config = replace(config, max_alignment_qvalue=USUAL_ALIGNMENT_QVALUE)
        if stored.base_qvalue is not None and not is_given(config.max_rs_peakgroup_qvalue):
            config = replace(config, max_rs_peakgroup_qvalue=stored.base_qvalue)
    return config


def _as_option(config: ExportConfig, name: str) -> str:
    value = getattr(config, name)
    if isinstance(value, bool):
        return f"--{name}" if value else f"--no-{name}"
    return "" if value is None else f"--{name} {value}"


@contextmanager
def _folder(out: StrPath) -> Iterator[Path]:
    """Give the folder `out`. If it had to be made, it is removed again after a failure."""
    if os.fspath(out) in ("", "-"):
        raise OptionError("`export quant` writes several files, so --out must name a folder")
    folder = Path(out).expanduser()
    if os.path.lexists(folder) and not folder.is_dir():
        raise OptionError(f"{out}: is not a folder; `export quant` writes several files into one")
    missing = [each for each in (folder, *folder.parents) if not os.path.lexists(each)]
    try:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise OutputError(f"{out}: cannot be made ({error.strerror})") from error
        yield folder
    except BaseException:
        for each in missing:
            with suppress(OSError):  # It was never made, or something else has been put there.
                each.rmdir()
        raise
