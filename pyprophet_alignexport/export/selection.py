"""Select and filter the peak groups that every kind of export starts from.

Ids are picked first, from narrow scans, and only those features' other columns are read. `select` leaves
these tables in the session:

``judged``
    A row for each base or recovered feature, with ``dropped_by``: the first filter that it fails.
``passing``
    A row for each feature that passes, or in peptidoform mode for each feature and peptidoform.
``peaks``
    The rows to export: all of those, until `keep_best_peaks`.
``analytes``
    A row for each ``analyte_id`` of ``peaks``: a precursor, or a precursor's peptidoform.
``runs``
    run_id, filename, and run: its place in `Contents.runs`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from ..core.engine import Engine
from ..core.errors import InputError
from ..core.options import ExportConfig
from ..core.sql import literal
from ..results.layout import FOCUS_ROWS, Alignment, Layout
from .filters import Filter, context_column, filters_for, first_failed
from .library import load_library
from .recovery import LinkCounts, choose_features, describe_links

Mode = Literal["standard", "peptidoform", "augmented", "unscored"]
BEST_FIRST = "PARTITION BY run_id, analyte_id ORDER BY m_score, rank, feature_id"


@dataclass(frozen=True)
class Selection:
    """What `select` did. The rows are in the session's tables."""

    layout: Layout
    focused: Layout
    config: ExportConfig
    alignment: Alignment | None
    mode: Mode
    genes: bool
    contexts: tuple[tuple[str, str], ...]
    filters: tuple[Filter, ...]
    links: LinkCounts | None

    @property
    def engine(self) -> Engine:
        return self.layout.engine


def select(
    layout: Layout,
    config: ExportConfig,
    alignment: Alignment | None,
    *,
    genes: bool = False,
    brief: bool = False,
    transitions: bool = False,
) -> Selection:
    """Apply the recovery rule and the filters. With `genes`, a peptide needs a gene too.

    With `brief`, the features get only the columns that a matrix needs. `transitions` tells the layout
    that those will be read next.
    """
    contents, engine = layout.contents, layout.engine
    mode = _mode(layout, config)
    contexts = tuple(
        (level, context)
        for level, context in contents.contexts
        if getattr(config, level) and not contents.compounds
    )
    filters = filters_for(
        config,
        contexts,
        proteins=mode != "unscored" and not contents.compounds,
        genes=genes,
        peptidoforms=mode == "peptidoform",
    )
    runs = ", ".join(f"({run.id}, {literal(run.filename)}, {i})" for i, run in enumerate(contents.runs))
    engine.run("CREATE OR REPLACE TABLE runs (run_id BIGINT, filename VARCHAR, run INTEGER)")
    engine.run(f"INSERT INTO runs VALUES {runs}")

    links, focused = None, layout
    if mode != "unscored":
        links = choose_features(layout, config, alignment)
        focused = layout.focus("selected", brief=brief)
        if transitions:
            focused.prefetch(focused.transitions("selected"))
    focused.load("owners", focused.owners())
    load_library(focused, genes=genes)
    if contexts:
        _load_context_scores(focused, contexts)
    if alignment:
        describe_links(engine, brief=brief)
    if mode in ("peptidoform", "augmented"):
        focused.load("peptidoforms", focused.peptidoforms())
        focused.make_unique("peptidoforms", "feature_id, modified_sequence", "the IPF scores of feature")

    selection = Selection(layout, focused, config, alignment, mode, genes, contexts, tuple(filters), links)
    _judge(selection)
    _keep(selection)
    return selection


def keep_best_peaks(engine: Engine) -> None:
    """Leave in ``peaks`` one peak group for each run and analyte."""
    best = f"SELECT feature_id, analyte_id FROM passing QUALIFY row_number() OVER ({BEST_FIRST}) = 1"
    engine.table("best", f"FROM passing SEMI JOIN ({best}) USING (feature_id, analyte_id)")
    engine.run("CREATE OR REPLACE VIEW peaks AS FROM best")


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


def _load_context_scores(layout: Layout, contexts: Sequence[tuple[str, str]]) -> None:
    """A peptide with several proteins takes the best of their q-values. A global score has no run."""
    levels = []
    for level in dict(contexts):
        cases = " ".join(f"WHEN '{c}' THEN {i}" for i, (other, c) in enumerate(contexts) if other == level)
        levels.append(f"""
            SELECT CASE context {cases} END AS pair, if(context = 'global', NULL, run_id) AS run_id,
                precursor_id, qvalue
            FROM ({layout.context_scores(level)})""")
    columns = ", ".join(
        f"min(qvalue) FILTER (pair = {i}) AS {context_column(*pair)}" for i, pair in enumerate(contexts)
    )
    layout.load(
        "context_scores",
        f"""SELECT scores.run_id, scores.precursor_id, {columns}
            FROM ({" UNION ALL ".join(levels)}) scores
            SEMI JOIN (
                SELECT run_id, precursor_id FROM owners UNION ALL SELECT NULL, precursor_id FROM library) wanted
            ON scores.precursor_id = wanted.precursor_id AND scores.run_id IS NOT DISTINCT FROM wanted.run_id
            GROUP BY ALL""",
    )


def _judge(selection: Selection) -> None:
    layout, mode = selection.focused, selection.mode
    joins = ["CROSS JOIN (SELECT false AS recovered, NULL::DOUBLE AS qvalue)"]
    if mode != "unscored":
        joins = [f"JOIN selected USING (feature_id) LEFT JOIN ({layout.scores()}) USING (feature_id)"]
    if selection.alignment:
        joins.append("LEFT JOIN linked USING (feature_id)")
    if mode == "peptidoform":
        joins.append("""LEFT JOIN (
            SELECT feature_id, min(pep) AS best_ipf_pep FROM peptidoforms GROUP BY ALL) USING (feature_id)""")
    overall = ", ".join(context_column(*pair) for pair in selection.contexts if pair[1] == "global")
    if overall:
        joins.append(f"""LEFT JOIN (
            SELECT precursor_id, {overall} FROM context_scores WHERE run_id IS NULL) USING (precursor_id)""")
    by_run = ", ".join(context_column(*pair) for pair in selection.contexts if pair[1] != "global")
    if by_run:
        joins.append(f"""LEFT JOIN (
            SELECT run_id, precursor_id, {by_run} FROM context_scores) USING (run_id, precursor_id)""")
    name = "modified_sequence" if mode in ("standard", "augmented") else "sequence"
    layout.load(
        "judged",
        f"""SELECT *, {first_failed(selection.filters)} AS dropped_by FROM (
                SELECT *, mapped AND run_id IN (SELECT run_id FROM runs) AS known
                FROM ({layout.features()}) LEFT JOIN (
                    SELECT precursor_id, decoy, shared, coalesce({name}, compound_name) IS NOT NULL AS mapped,
                        protein IS NOT NULL AS has_protein, gene IS NOT NULL AS has_gene
                    FROM library) USING (precursor_id)
                {" ".join(joins)})""",
    )
    for table in ("owners", FOCUS_ROWS, "context_scores"):
        layout.engine.run(f"DROP TABLE IF EXISTS {table}")
    layout.make_unique("judged", "feature_id", "feature")


def _keep(selection: Selection) -> None:
    engine = selection.engine
    if selection.mode != "peptidoform":
        engine.run("""
            CREATE OR REPLACE VIEW passing AS
            SELECT *, precursor_id AS analyte_id, qvalue AS m_score FROM judged WHERE dropped_by IS NULL;
            CREATE OR REPLACE VIEW peaks AS FROM passing""")
        engine.table(
            "analytes",
            """SELECT *, precursor_id AS analyte_id, precursor_id AS transition_group_id
                FROM library SEMI JOIN peaks USING (precursor_id)""",
        )
        return
    engine.table(
        "passing",
        f"""SELECT judged.*, dense_rank() OVER (ORDER BY precursor_id, form.modified_sequence) AS analyte_id,
                form.sequence AS ipf_sequence, form.modified_sequence AS ipf_form, form.precursor_pep,
                form.pep AS ipf_pep, form.qvalue AS m_score
            FROM judged JOIN peptidoforms form USING (feature_id)
            WHERE dropped_by IS NULL AND form.pep < {literal(selection.config.ipf_max_peptidoform_pep)}""",
    )
    engine.run("CREATE OR REPLACE VIEW peaks AS FROM passing")
    engine.table(
        "analytes",
        """SELECT library.* REPLACE (ipf_sequence AS sequence, ipf_form AS modified_sequence), analyte_id,
                concat(ipf_form, '_', precursor_id) AS transition_group_id
            FROM library JOIN (
                SELECT analyte_id, precursor_id, ipf_form, min(ipf_sequence) AS ipf_sequence
                FROM peaks GROUP BY ALL) USING (precursor_id)""",
    )
