"""Quantitative matrices: roll the best peak groups up to a level, normalise, and spread the runs out.

Values stay in the long table ``cells`` (row, run, value, recovered, features) until they are written.
"""

import logging
from dataclasses import dataclass, replace

from ..core.engine import Engine
from ..core.errors import InputError, OptionError
from ..core.options import ExportConfig
from ..core.progress import step
from ..core.runs import distinct_names
from ..core.sql import literal
from ..output.tabular import Sheet
from ..quant.normalise import normalise
from ..quant.topn import roll_up
from ..results.layout import Layout
from .fragments import load_fragments
from .selection import Selection
from .table import COMPOUND, PEPTIDE, Columns

logger = logging.getLogger(__name__)

MAX_RUNS = 10_000

_GROUP = ("transition_group_id", "transition_group_id")
_PROTEIN = ("ProteinName", "protein")
KEYS: dict[str, Columns] = {
    "precursor": [_GROUP, *PEPTIDE, ("Charge", "charge"), _PROTEIN],
    "peptide": PEPTIDE,
    "protein": [_PROTEIN],
    "gene": [("Gene", "gene")],
}
PRECURSOR_KEYS_2X = [_GROUP, *PEPTIDE, _PROTEIN]


@dataclass(frozen=True)
class Matrix:
    """The values, and for each the share of its features that were recovered."""

    values: Sheet
    recovered: Sheet


def config_for_matrix(layout: Layout, config: ExportConfig) -> ExportConfig:
    """Refuse a matrix that this input cannot give. Small molecules have only the precursor level."""
    runs = len(layout.contents.runs)
    if runs > MAX_RUNS:
        raise InputError(
            f"{layout.path}: has {runs:,} runs, and a matrix takes at most {MAX_RUNS:,}; export a table"
        )
    if not layout.contents.compounds or config.level == "precursor":
        return config
    if config.level != "peptide" or config.method != "topn":
        raise OptionError(f"{layout.path}: holds small molecules, which have only --level precursor")
    logger.info("Small molecules have no peptides, so the matrix is at --level precursor.")
    return replace(config, level="precursor")


def build_matrix(selection: Selection, keys: Columns | None = None, *, shares: bool = False) -> Matrix:
    """Make the matrix of ``peaks``, which holds only the best peak groups. `shares` fills `recovered` too."""
    engine, config, contents = selection.engine, selection.config, selection.layout.contents
    keys = [_GROUP, *COMPOUND] if contents.compounds else keys or KEYS[config.level]
    step("Quantifying")
    _number_rows(engine, keys)
    if config.method == "maxlfq":
        _by_maxlfq(selection)
    else:
        _by_top_n(engine, config)
    if not engine.count("cells"):
        raise InputError(f"{selection.layout.path}: its exported features have no intensities for a matrix")
    names = list(distinct_names(contents.runs, taken=[header for header, _ in keys]).values())
    normalise(engine, config.normalization, names)
    _keep_frequent_rows(selection, len(names))
    _spread(engine, len(names), shares)

    def sheet(column: str) -> Sheet:
        runs = sorted((name, f"{column}[{i + 1}]") for i, name in enumerate(names))
        return Sheet("wide JOIN row_keys USING (row)", [*keys, *runs], "row")

    return Matrix(sheet("cells"), sheet("shares"))


def _number_rows(engine: Engine, keys: Columns) -> None:
    """Make ``places``: for each analyte its row, its peptide and its own number, all in key order."""
    columns = ", ".join(column for _, column in keys)
    engine.table(
        "places",
        f"""SELECT *, dense_rank() OVER (ORDER BY {columns}) AS row,
                dense_rank() OVER (ORDER BY sequence, modified_sequence) AS peptide,
                row_number() OVER (ORDER BY transition_group_id) AS ion
            FROM analytes""",
    )
    engine.table("row_keys", f"SELECT DISTINCT row, {columns} FROM places")


def _by_top_n(engine: Engine, config: ExportConfig) -> None:
    measured = """run, intensity AS value, recovered::BIGINT AS recovered, 1 AS features
        FROM peaks JOIN places USING (analyte_id) JOIN runs USING (run_id) WHERE intensity IS NOT NULL"""
    if config.level == "precursor":
        engine.table("cells", f"SELECT row, {measured}")
        return
    precursors = f"SELECT peptide AS row, ion AS member, {measured}"
    roll_up(engine, precursors, "cells", config.top_n, consistent=config.consistent_top)
    if config.level != "peptide":
        peptides = """
            SELECT groups.row, peptide AS member, run, value, recovered, features
            FROM cells JOIN (SELECT DISTINCT peptide, row FROM places) groups ON cells.row = peptide"""
        roll_up(engine, peptides, "cells", config.top_n, consistent=config.consistent_top)


def _by_maxlfq(selection: Selection) -> None:
    import pyarrow

    from ..quant.maxlfq import maxlfq

    engine = selection.engine
    peaks = "peaks JOIN places USING (analyte_id) JOIN runs USING (run_id)"
    ions = f"SELECT row, ion, run, intensity, feature_id, recovered FROM {peaks} WHERE intensity > 0"
    if selection.config.ions == "fragment":
        load_fragments(selection)
        ions = f"""
            SELECT row, dense_rank() OVER (ORDER BY ion, transition_id) AS ion, run, area AS intensity,
                feature_id, recovered
            FROM {peaks} JOIN fragments USING (feature_id) WHERE area > 0"""
    engine.table("ions", ions)
    engine.run("CREATE OR REPLACE TABLE solved (row BIGINT, run INTEGER, value DOUBLE)")
    disconnected = 0
    for batch in engine.batches("row", engine.count("ions")):
        query = f"SELECT row, ion, run::BIGINT, intensity FROM ions WHERE {batch} ORDER BY ALL"
        columns = engine.con.execute(query).to_arrow_table().columns
        if len(columns[0]):
            result = maxlfq(*(column.to_numpy() for column in columns), threads=engine.threads)
            solved = pyarrow.table({"row": result.group, "run": result.run, "value": result.intensity})
            engine.table_from_arrow("solved", solved, append=True)
            disconnected += result.disconnected
    engine.table(
        "cells",
        """SELECT * FROM solved JOIN (
                SELECT row, run, count(*) FILTER (recovered) AS recovered, count(*) AS features
                FROM (SELECT DISTINCT row, run, feature_id, recovered FROM ions) GROUP BY ALL
            ) USING (row, run)""",
    )
    engine.run("DROP TABLE ions; DROP TABLE solved")
    logger.info("MaxLFQ: %s row(s) have disconnected runs, which share no ion.", f"{disconnected:,}")


def _keep_frequent_rows(selection: Selection, runs: int) -> None:
    engine, fraction = selection.engine, selection.config.min_run_fraction
    if not fraction:
        return
    engine.table("seen", f"SELECT row, count(*) / {runs} AS fraction FROM cells GROUP BY row")
    rare, best = engine.rows(
        f"SELECT count(*) FILTER (fraction < {literal(fraction)}), max(fraction) FROM seen"
    )[0]
    if best < fraction:
        raise InputError(
            f"{selection.layout.path}: no rows are left: none is in a share {fraction:g} of the runs. "
            f"Some would pass with --min_run_fraction {int(best * 10_000) / 10_000:g}"
        )
    engine.run(f"DELETE FROM cells WHERE row IN (SELECT row FROM seen WHERE fraction < {literal(fraction)})")
    logger.info(
        "--min_run_fraction %g removed %s of %s rows.", fraction, f"{rare:,}", f"{engine.count('seen'):,}"
    )


def _spread(engine: Engine, runs: int, shares: bool) -> None:
    """Make ``wide``: for each row, lists with an item for every run."""
    share = "recovered / features" if shares else "NULL"
    engine.table_in_batches(
        "wide",
        lambda batch: (
            f"""SELECT row, list_transform(items, lambda item: item.value) AS cells,
                    list_transform(items, lambda item: item.share) AS shares
                FROM (
                    SELECT row, list_sort(list({{run: run, value: value, share: {share}}})) AS items
                    FROM (SELECT DISTINCT row FROM cells WHERE {batch}) CROSS JOIN (SELECT run FROM runs)
                    LEFT JOIN (FROM cells WHERE {batch}) USING (row, run) GROUP BY row)"""
        ),
        "row",
        engine.count("row_keys") * runs,
    )
