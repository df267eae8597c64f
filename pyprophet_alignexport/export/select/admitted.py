"""Read the features that the recovery rule admits, and find the first filter that each fails.

Ids are picked first, from narrow scans, and only those features' other columns are read.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from ...core.engine import Engine, Table
from ...core.errors import InputError
from ...core.options import ExportConfig
from ...core.sql import identifiers, joined
from ...results.alignment import Alignment
from ...results.layout import Layout
from ...results.relations import (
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
from .filters import Filter, first_failed, remedies
from .labels import precursors_with_label
from .misaligned import find_misaligned, judges
from .recovery import Choice, LinkCounts, choose_features, describe_links, is_recovered

Mode = Literal["standard", "peptidoform", "augmented", "unscored"]
_QUANTITY_COLUMNS = ("feature_id", "run_id", "precursor_id", "rt", "intensity", *SCORE_COLUMNS)
_ONLY_FOR_FILTERS = ("shared", "in_library", "has_protein", "has_gene", "known")
# One accession can name several proteins: joined by `;`, or as SpectraST's `2/P1/P2`.
SEVERAL = r"';|^(DECOY_)?([2-9]|[1-9][0-9]+)/'"


class Needs(NamedTuple):
    """What an export needs of a selection."""

    all_columns: bool = False  # Of a feature and its link; or else its time, intensity, scores, link_pep.
    genes: bool = False  # The genes of each peptide. One without any is filtered out.
    best_only: bool = False  # One peak group for each run and analyte.
    gene_names: bool = False  # The genes and their global q-value, for a caller that filters by them.


class Admitted(NamedTuple):
    """The base and recovered features. `Selection` describes the other fields."""

    features: Table
    library: Table  # Their precursors, as `describe_precursors` gives them.
    peptidoforms: Table | None
    links: LinkCounts | None
    remedies: tuple[str, ...]
    judged_runs: int


def admit(
    layout: Layout,
    config: ExportConfig,
    alignment: Alignment | None,
    needs: Needs,
    mode: Mode,
    contexts: Sequence[tuple[str, str]],
    filters: Sequence[Filter],
    runs: Table,
) -> Admitted:
    """The arguments are those of `select`, and what it has made of them."""
    engine = layout.engine
    with engine.workspace() as kept:
        choice = None if mode == "unscored" else choose_features(layout, config, alignment)
        requests = _requests(layout, needs, mode, contexts)
        engine.budget.hand_back(layout.contents.features)
        tables = layout.read(*requests, features=choice.features if choice else None)
        rows = {request.relation: table for request, table in zip(requests, tables, strict=True)}
        library = describe_precursors(layout, rows, by_gene=needs.genes)
        facts = _facts(engine, config, rows, choice, library, runs, mode, needs)
        if config.label:
            wanted = precursors_with_label(layout, library, config.label)
            facts = f"SELECT *, precursor_id IN (FROM {wanted}) AS has_label FROM ({facts})"
        judged_runs = 0
        if alignment and choice and choice.links and judges(config, alignment, mode):
            misaligned = find_misaligned(alignment, config, choice.links, rows[FEATURES])
            judged_runs = misaligned.judged_runs
            facts = f"SELECT *, feature_id IN (FROM {misaligned.features}) AS misaligned FROM ({facts})"
        unwanted = [
            *_ONLY_FOR_FILTERS,
            *(["has_label"] if config.label else []),
            *_global_qvalues(rows),
            *(context_column(*pair) for pair in contexts if pair[1] != "global" and not needs.all_columns),
        ]
        features = engine.store(
            "admitted",
            f"SELECT * EXCLUDE ({identifiers(unwanted)}), {first_failed(filters)} AS dropped_by FROM ({facts})",
        )
        any_pass = engine.count(f"{features} WHERE dropped_by IS NULL")
        options = () if any_pass else tuple(remedies(engine, facts, filters))
        found = Admitted(
            features, library, rows.get(PEPTIDOFORMS), choice.counts if choice else None, options, judged_runs
        )
        kept += filter(None, [features, library, found.peptidoforms])
    return found


def _requests(layout: Layout, needs: Needs, mode: Mode, contexts: Sequence[tuple[str, str]]) -> list[Request]:
    """Return all that must be read about the chosen features."""
    columns = FEATURES.columns if needs.all_columns else _QUANTITY_COLUMNS
    if mode == "unscored":
        columns = (*(name for name in columns if name not in SCORE_COLUMNS), *layout.contents.subscores)
    requests = [Request(FEATURES, columns), Request(PRECURSORS), Request(PROTEINS)]
    if needs.genes or needs.gene_names:
        requests.append(Request(GENES))
    qvalues = [context_column(*pair) for pair in contexts]
    if needs.gene_names and ("gene", "global") in layout.contents.contexts:
        qvalues.append(context_column("gene", "global"))
    for relation in (GLOBAL_SCORES, RUN_SCORES):
        if wanted := [name for name in qvalues if name in relation.columns]:
            requests.append(Request(relation, [*relation.link_to_features, *wanted]))
    if mode in ("peptidoform", "augmented"):
        requests.append(Request(PEPTIDOFORMS))
    return requests


def _global_qvalues(rows: dict[Relation, Table]) -> tuple[str, ...]:
    return rows[GLOBAL_SCORES].columns[1:] if GLOBAL_SCORES in rows else ()


def _facts(
    engine: Engine,
    config: ExportConfig,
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
            SELECT {identifiers(["precursor_id", "decoy", "shared", *_global_qvalues(rows)])},
                coalesce({name}, compound_name) IS NOT NULL AS in_library,
                protein IS NOT NULL AS has_protein, gene IS NOT NULL AS has_gene
            FROM {library}) USING (precursor_id)"""
    ]
    if choice and choice.links:
        links = describe_links(engine, choice.links, rows[FEATURES], all_columns=needs.all_columns)
        joins.append(f"LEFT JOIN {links} USING (feature_id)")
    if mode == "peptidoform":
        joins.append(f"""LEFT JOIN (
            SELECT feature_id, min(pep) AS best_ipf_pep FROM {rows[PEPTIDOFORMS]} GROUP BY ALL) USING (feature_id)""")
    if RUN_SCORES in rows:
        joins.append(f"LEFT JOIN {rows[RUN_SCORES]} USING (run_id, precursor_id)")
    recovered = (
        f"{is_recovered(config)} AS recovered" if choice else "false AS recovered, NULL::DOUBLE AS qvalue"
    )
    return f"""
        SELECT *, {recovered}, in_library AND run_id IN (SELECT run_id FROM {runs}) AS known
        FROM {rows[FEATURES]} {" ".join(joins)}"""


def describe_precursors(layout: Layout, rows: dict[Relation, Table], *, by_gene: bool) -> Table:
    """Return the precursors with their global q-values; protein and gene, which list all names; and shared.

    A peptide is shared if it has several proteins or, `by_gene`, several genes.
    """
    engine = layout.engine
    precursors = rows[PRECURSORS]
    proteins = rows[PROTEINS]
    genes = rows.get(GENES)
    no_genes = "SELECT NULL::BIGINT AS precursor_id, NULL::VARCHAR AS gene"
    gene_lists = _listed(genes, "gene", "name NOT IN ('', 'NA')") if genes else no_genes
    scores = f"LEFT JOIN {rows[GLOBAL_SCORES]} USING (precursor_id)" if GLOBAL_SCORES in rows else ""
    library = engine.store(
        "library",
        f"""SELECT *, regexp_matches({"gene" if by_gene else "protein"}, {SEVERAL}) AS shared
            FROM {precursors} LEFT JOIN ({_listed(proteins, "protein", "name <> ''")}) USING (precursor_id)
            LEFT JOIN ({gene_lists}) USING (precursor_id) {scores}""",
    )
    if by_gene and engine.value(f"SELECT count(*) > 0 AND count(gene) = 0 FROM {library}"):
        raise InputError(f"{layout.path}: its library has no genes for these peptides; use --level protein")
    return library


def _listed(names: Table, column: str, is_name: str) -> str:
    return f"""
        SELECT precursor_id, {joined("list_sort(list(name))", ";")} AS {column}
        FROM (SELECT DISTINCT * FROM {names} WHERE {is_name}) GROUP BY precursor_id"""
