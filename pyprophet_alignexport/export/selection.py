"""Select and filter the peak groups that every kind of export starts from.

Ids are picked first, from narrow scans, and only those features' other columns are read.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from ..core.engine import Engine, Table
from ..core.errors import InputError
from ..core.options import ExportConfig
from ..core.sql import literal
from ..results.alignment import Alignment
from ..results.layout import Layout
from ..results.relations import (
    FEATURES,
    GENES,
    GLOBAL_SCORES,
    PEPTIDOFORMS,
    PRECURSORS,
    PROTEINS,
    RUN_SCORES,
    SCORE_COLUMNS,
    Relation,
    Request,
    context_column,
)
from .filters import Filter, filters_for, first_failed
from .library import describe_precursors
from .recovery import Choice, LinkCounts, choose_features, describe_links

Mode = Literal["standard", "peptidoform", "augmented", "unscored"]
# Recovery only fills holes, so a base feature comes first even if a recovered one has a better IPF score.
BEST_FIRST = "PARTITION BY run_id, analyte_id ORDER BY recovered, m_score, rank, feature_id"
_QUANTITY_COLUMNS = ("feature_id", "run_id", "precursor_id", "rt", "intensity", *SCORE_COLUMNS)


@dataclass(frozen=True)
class Needs:
    """What an export needs of a selection.

    Attributes
    ----------
    all_columns
        All that is known of a feature and its link. Otherwise, just its time, intensity, scores and link_pep.
    genes
        The genes of each peptide. One without any is filtered out.
    best_only
        One peak group for each run and analyte.
    """

    all_columns: bool = False
    genes: bool = False
    best_only: bool = False


@dataclass(frozen=True)
class Selection:
    """What `select` was asked, and the tables that it made.

    Attributes
    ----------
    contexts
        The (level, context) pairs whose scores are in use.
    runs
        run_id, filename, and run: its place in `Contents.runs`.
    candidates
        A row for each base or recovered feature. It has the columns of `FEATURES` that are needed, those of
        `describe_links`, the q-values of `contexts`, recovered, and dropped_by: the place in `filters` of
        the first one that it fails.
    passing
        The candidates that fail no filter, with an analyte_id and the m_score that they are exported with.
        In peptidoform mode a feature has a row for each of its peptidoforms.
    peaks
        The rows to export: all of `passing`, or the best of them.
    analytes
        A row for each analyte_id of `peaks`, which stands for a precursor or for one of its peptidoforms.
        It has a transition_group_id, and the columns of `describe_precursors`.
    peptidoforms
        IPF's scores of the candidates, in the modes that use them.
    """

    layout: Layout
    config: ExportConfig
    alignment: Alignment | None
    needs: Needs
    mode: Mode
    contexts: tuple[tuple[str, str], ...]
    filters: tuple[Filter, ...]
    links: LinkCounts | None
    runs: Table
    candidates: Table
    passing: Table
    peaks: Table
    analytes: Table
    peptidoforms: Table | None

    @property
    def engine(self) -> Engine:
        return self.layout.engine


def select(layout: Layout, config: ExportConfig, alignment: Alignment | None, needs: Needs) -> Selection:
    """Apply the recovery rule and the filters."""
    contents, engine = layout.contents, layout.engine
    mode = _mode(layout, config)
    contexts = _contexts(layout, config, needs)
    filters = filters_for(
        config,
        contexts,
        proteins=mode != "unscored" and not contents.compounds,
        genes=needs.genes,
        peptidoforms=mode == "peptidoform",
    )
    runs = engine.store_values(
        "runs",
        {"run_id": "BIGINT", "filename": "VARCHAR", "run": "INTEGER"},
        [(run.id, run.filename, place) for place, run in enumerate(contents.runs)],
    )
    with engine.workspace() as kept:
        choice = None if mode == "unscored" else choose_features(layout, config, alignment)
        requests = _requests(layout, needs, mode, contexts)
        tables = layout.read(*requests, features=choice.features if choice else None)
        rows = {request.relation: table for request, table in zip(requests, tables, strict=True)}
        library = describe_precursors(layout, rows[PRECURSORS], rows[PROTEINS], rows.get(GENES))
        facts = _facts(engine, rows, choice, library, runs, mode, needs)
        candidates = engine.store(
            "candidates", f"SELECT *, {first_failed(filters)} AS dropped_by FROM ({facts})"
        )
        peptidoforms = rows.get(PEPTIDOFORMS)
        kept += filter(None, [library, candidates, peptidoforms])
    if mode == "peptidoform" and peptidoforms:
        passing, analytes = _by_peptidoform(engine, candidates, library, peptidoforms, config)
    else:
        passing, analytes = _by_precursor(engine, candidates, library)
    engine.drop(library)
    return Selection(
        layout=layout,
        config=config,
        alignment=alignment,
        needs=needs,
        mode=mode,
        contexts=contexts,
        filters=tuple(filters),
        links=choice.counts if choice else None,
        runs=runs,
        candidates=candidates,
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


def _requests(layout: Layout, needs: Needs, mode: Mode, contexts: Sequence[tuple[str, str]]) -> list[Request]:
    """Return all that must be read about the chosen features."""
    columns = FEATURES.columns if needs.all_columns else _QUANTITY_COLUMNS
    if mode == "unscored":
        columns = (*(name for name in columns if name not in SCORE_COLUMNS), *layout.contents.subscores)
    requests = [Request(FEATURES, columns), Request(PRECURSORS), Request(PROTEINS)]
    if needs.genes:
        requests.append(Request(GENES))
    qvalues = [context_column(*pair) for pair in contexts]
    for relation in (GLOBAL_SCORES, RUN_SCORES):
        if wanted := [name for name in qvalues if name in relation.columns]:
            requests.append(Request(relation, [*relation.link_to_features, *wanted]))
    if mode in ("peptidoform", "augmented"):
        requests.append(Request(PEPTIDOFORMS))
    return requests


def _facts(
    engine: Engine,
    rows: dict[Relation, Table],
    choice: Choice | None,
    library: Table,
    runs: Table,
    mode: Mode,
    needs: Needs,
) -> str:
    """Return SQL for the features, each with all that the filters and the outputs want to know of it."""
    name = "modified_sequence" if mode in ("standard", "augmented") else "sequence"
    joins = [
        f"""LEFT JOIN (
            SELECT precursor_id, decoy, shared, coalesce({name}, compound_name) IS NOT NULL AS in_library,
                protein IS NOT NULL AS has_protein, gene IS NOT NULL AS has_gene
            FROM {library}) USING (precursor_id)"""
    ]
    if choice is None:
        joins.append("CROSS JOIN (SELECT false AS recovered, NULL::DOUBLE AS qvalue)")
    else:
        joins.append(f"JOIN {choice.features} USING (feature_id)")
        if choice.links:
            links = describe_links(engine, choice.links, rows[FEATURES], all_columns=needs.all_columns)
            joins.append(f"LEFT JOIN {links} USING (feature_id)")
    if mode == "peptidoform":
        joins.append(f"""LEFT JOIN (
            SELECT feature_id, min(pep) AS best_ipf_pep FROM {rows[PEPTIDOFORMS]} GROUP BY ALL) USING (feature_id)""")
    # A peptide with several proteins takes the best of their q-values.
    for relation in (GLOBAL_SCORES, RUN_SCORES):
        if scores := rows.get(relation):
            key = ", ".join(relation.link_to_features)
            best = ", ".join(f"min({q}) AS {q}" for q in scores.columns if q not in relation.link_to_features)
            joins.append(f"LEFT JOIN (SELECT {key}, {best} FROM {scores} GROUP BY ALL) USING ({key})")
    return f"""
        SELECT *, in_library AND run_id IN (SELECT run_id FROM {runs}) AS known
        FROM {rows[FEATURES]} {" ".join(joins)}"""


def _by_precursor(engine: Engine, candidates: Table, library: Table) -> tuple[Table, Table]:
    """Return `Selection.passing` and `Selection.analytes`."""
    passing = engine.view(
        "passing",
        f"SELECT *, precursor_id AS analyte_id, qvalue AS m_score FROM {candidates} WHERE dropped_by IS NULL",
    )
    analytes = engine.store(
        "analytes",
        f"""SELECT *, precursor_id AS analyte_id, precursor_id AS transition_group_id
            FROM {library} SEMI JOIN {passing} USING (precursor_id)""",
    )
    return passing, analytes


def _by_peptidoform(
    engine: Engine, candidates: Table, library: Table, peptidoforms: Table, config: ExportConfig
) -> tuple[Table, Table]:
    """Return `Selection.passing` and `Selection.analytes`."""
    passing = engine.store(
        "passing",
        f"""SELECT feature.*, dense_rank() OVER (ORDER BY precursor_id, form.modified_sequence) AS analyte_id,
                form.sequence AS ipf_sequence, form.modified_sequence AS ipf_form, form.precursor_pep,
                form.pep AS ipf_pep, form.qvalue AS m_score
            FROM {candidates} feature JOIN {peptidoforms} form USING (feature_id)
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
