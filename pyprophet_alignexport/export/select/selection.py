"""Select and filter the peak groups that every kind of export starts from."""

from typing import NamedTuple

from ...core.engine import Engine, Table
from ...core.errors import InputError
from ...core.options import ExportConfig
from ...core.sql import literal
from ...results.alignment import Alignment
from ...results.layout import Layout
from .admitted import Mode, Needs, admit
from .filters import Filter, filters_for
from .misaligned import judges
from .recovery import LinkCounts

BEST_FIRST = "PARTITION BY run_id, analyte_id ORDER BY recovered, m_score, rank, feature_id"


class Selection(NamedTuple):
    """What `select` was asked, and the tables that it made.

    Attributes
    ----------
    contexts
        The (level, context) pairs whose scores are in use.
    remedies
        If no admitted feature passes the filters, the options that would let one through.
    judged_runs
        In how many runs `drop_misaligned` could hold the base features to the alignment.
    runs
        run_id, filename, and run: its place in `Contents.runs`.
    admitted
        A row for each base or recovered feature. It has the columns of `FEATURES` that are needed, those of
        `describe_links`, decoy, recovered, and dropped_by: the place in `filters` of the first one that it
        fails. With `Needs.all_columns` it also has the q-values of `contexts` that differ by run.
    passing
        The admitted features that fail no filter, with an analyte_id and the m_score that they are exported with.
        In peptidoform mode a feature has a row for each of its peptidoforms.
    peaks
        The rows to export: all of `passing`, or the best of them.
    analytes
        A row for each analyte_id of `peaks`, which stands for a precursor or for one of its peptidoforms.
        It has a transition_group_id, and the columns of `describe_precursors`.
    peptidoforms
        IPF's scores of the admitted features, in the modes that use them.
    """

    layout: Layout
    config: ExportConfig
    alignment: Alignment | None
    needs: Needs
    mode: Mode
    contexts: tuple[tuple[str, str], ...]
    filters: tuple[Filter, ...]
    links: LinkCounts | None
    remedies: tuple[str, ...]
    judged_runs: int
    runs: Table
    admitted: Table
    passing: Table
    peaks: Table
    analytes: Table
    peptidoforms: Table | None

    @property
    def engine(self) -> Engine:
        return self.layout.engine


def select(layout: Layout, config: ExportConfig, alignment: Alignment | None, needs: Needs) -> Selection:
    """Apply the recovery rule and the filters."""
    contents = layout.contents
    engine = layout.engine
    mode = _mode(layout, config)
    contexts = _contexts(layout, config, needs)
    filters = filters_for(
        config,
        contexts,
        proteins=mode != "unscored" and not contents.compounds,
        genes=needs.genes,
        peptidoforms=mode == "peptidoform",
        misaligned=judges(config, alignment, mode),
    )
    runs = engine.store_values(
        "runs",
        {"run_id": "BIGINT", "filename": "VARCHAR", "run": "INTEGER"},
        [(run.id, run.filename, place) for place, run in enumerate(contents.runs)],
    )
    found = admit(layout, config, alignment, needs, mode, contexts, filters, runs)
    admitted = found.features
    library = found.library
    peptidoforms = found.peptidoforms
    if mode == "peptidoform" and peptidoforms:
        passing, analytes = _by_peptidoform(engine, admitted, library, peptidoforms, config)
    else:
        passing, analytes = _by_precursor(engine, admitted, library)
    engine.drop(library)
    return Selection(
        layout=layout,
        config=config,
        alignment=alignment,
        needs=needs,
        mode=mode,
        contexts=contexts,
        filters=tuple(filters),
        links=found.links,
        remedies=found.remedies,
        judged_runs=found.judged_runs,
        runs=runs,
        admitted=admitted,
        passing=passing,
        peaks=_best_peaks(engine, passing) if needs.best_only else passing,
        analytes=analytes,
        peptidoforms=peptidoforms,
    )


def _mode(layout: Layout, config: ExportConfig) -> Mode:
    contents = layout.contents
    if not contents.features or not contents.runs:
        raise InputError(f"{layout.path}: holds no {'runs' if contents.features else 'features'}")
    if contents.unscored:
        return "unscored"
    if not contents.has_peak_group_scores:
        raise InputError(f"{layout.path}: has no MS2 scores; `pyprophet score --level ms2` adds them")
    if "ipf" in contents.scores and config.ipf != "disable":
        return config.ipf
    return "standard"


def _contexts(layout: Layout, config: ExportConfig, needs: Needs) -> tuple[tuple[str, str], ...]:
    """Return the (level, context) pairs to use. Of the genes' scores, a gene matrix uses the global ones."""
    contents = layout.contents
    used = [pair for pair in contents.contexts if getattr(config, pair[0]) and not contents.compounds]
    return tuple(pair for pair in used if pair[0] != "gene" or (needs.genes and pair[1] == "global"))


def _by_precursor(engine: Engine, admitted: Table, library: Table) -> tuple[Table, Table]:
    """Return `Selection.passing` and `Selection.analytes`."""
    passing = engine.view(
        "passing",
        f"SELECT *, precursor_id AS analyte_id, qvalue AS m_score FROM {admitted} WHERE dropped_by IS NULL",
    )
    analytes = engine.store(
        "analytes",
        f"""SELECT *, precursor_id AS analyte_id, precursor_id AS transition_group_id
            FROM {library} SEMI JOIN {passing} USING (precursor_id)""",
    )
    return passing, analytes


def _by_peptidoform(
    engine: Engine, admitted: Table, library: Table, peptidoforms: Table, config: ExportConfig
) -> tuple[Table, Table]:
    """Return `Selection.passing` and `Selection.analytes`."""
    passing = engine.store(
        "passing",
        f"""SELECT feature.*, dense_rank() OVER (ORDER BY precursor_id, form.modified_sequence) AS analyte_id,
                form.sequence AS ipf_sequence, form.modified_sequence AS ipf_form, form.precursor_pep,
                form.pep AS ipf_pep, form.qvalue AS m_score
            FROM {admitted} feature JOIN {peptidoforms} form USING (feature_id)
            WHERE dropped_by IS NULL AND form.pep < {literal(config.ipf_max_peptidoform_pep)}""",
    )
    analytes = engine.store(
        "analytes",
        f"""SELECT library.* REPLACE (ipf_sequence AS sequence, ipf_form AS modified_sequence), analyte_id,
                concat(ipf_form, '_', precursor_id) AS transition_group_id
            FROM {library} library JOIN (
                SELECT analyte_id, precursor_id, ipf_form, min(ipf_sequence) AS ipf_sequence
                FROM {passing} GROUP BY ALL) USING (precursor_id)""",
    )
    return passing, analytes


def _best_peaks(engine: Engine, passing: Table) -> Table:
    best = f"SELECT feature_id, analyte_id FROM {passing} QUALIFY row_number() OVER ({BEST_FIRST}) = 1"
    return engine.store("best_peaks", f"FROM {passing} SEMI JOIN ({best}) USING (feature_id, analyte_id)")
