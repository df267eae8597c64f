"""Quantitative matrices: roll the best peak groups up to a level, normalise, and spread the runs out.

Until they are written, values stay in long tables of *cells*, with the columns of `CELLS`.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace

from ..core.engine import Engine, Table
from ..core.errors import InputError, OptionError
from ..core.options import ExportConfig
from ..core.progress import counted, step
from ..core.runs import distinct_names
from ..core.sql import literal
from ..output.tabular import Sheet
from ..quant.cells import CELLS
from ..quant.normalise import normalise
from ..quant.topn import roll_up
from ..results.layout import Layout
from .fragments import read_fragments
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
    """Make the matrix of a `selection` of best peak groups. `shares` fills `Matrix.recovered` too."""
    engine, config, contents = selection.engine, selection.config, selection.layout.contents
    keys = [_GROUP, *COMPOUND] if contents.compounds else keys or KEYS[config.level]
    key_columns = ", ".join(column for _, column in keys)
    names = list(distinct_names(contents.runs, taken=[header for header, _ in keys]).values())
    step("Quantifying")
    places = _place_analytes(selection, key_columns)
    row_keys = engine.store("row_keys", f"SELECT DISTINCT row, {key_columns} FROM {places}")
    with engine.workspace() as kept:
        cells = _by_maxlfq(selection, places) if config.method == "maxlfq" else _by_top_n(selection, places)
        if not engine.count(cells):
            raise InputError(
                f"{selection.layout.path}: its exported features have no intensities for a matrix"
            )
        cells = _frequent_rows(selection, normalise(engine, cells, config.normalization, names))
        wide = _spread(engine, cells, engine.count(row_keys), selection.runs, shares=shares)
        kept.append(wide)

    def sheet(column: str) -> Sheet:
        runs = sorted((name, f"{column}[{i + 1}]") for i, name in enumerate(names))
        return Sheet(f"{wide} JOIN {row_keys} USING (row)", [*keys, *runs], "row")

    return Matrix(sheet("cells"), sheet("shares"))


def _place_analytes(selection: Selection, key_columns: str) -> Table:
    """Return the analytes, each with the number of its row, of its peptide and of its own ion, in key order."""
    return selection.engine.store(
        "places",
        f"""SELECT *, dense_rank() OVER (ORDER BY {key_columns}) AS row,
                dense_rank() OVER (ORDER BY sequence, modified_sequence) AS peptide,
                row_number() OVER (ORDER BY transition_group_id) AS ion
            FROM {selection.analytes}""",
    )


def _placed_peaks(selection: Selection, places: Table) -> str:
    return f"{selection.peaks} JOIN {places} USING (analyte_id) JOIN {selection.runs} USING (run_id)"


def _by_top_n(selection: Selection, places: Table) -> Table:
    engine, config = selection.engine, selection.config
    measured = f"""run, intensity AS value, recovered::BIGINT AS recovered, 1 AS features
        FROM {_placed_peaks(selection, places)} WHERE intensity IS NOT NULL"""
    if config.level == "precursor":
        return engine.store("cells", f"SELECT row, {measured}", CELLS)
    precursors = f"SELECT peptide AS row, ion AS member, {measured}"
    by_peptide = roll_up(engine, precursors, config.top_n, consistent=config.consistent_top)
    if config.level == "peptide":
        return by_peptide
    peptides = f"""
        SELECT groups.row, peptide AS member, run, value, recovered, features
        FROM {by_peptide} cells JOIN (SELECT DISTINCT peptide, row FROM {places}) groups ON cells.row = peptide"""
    return roll_up(engine, peptides, config.top_n, consistent=config.consistent_top)


def _by_maxlfq(selection: Selection, places: Table) -> Table:
    import pyarrow

    from ..quant.maxlfq import maxlfq

    engine, ions = selection.engine, _ions(selection, places)
    disconnected = 0

    def solutions() -> Iterator["str | pyarrow.Table"]:
        nonlocal disconnected
        yield "SELECT 0::BIGINT AS row, 0 AS run, 0::DOUBLE AS value LIMIT 0"
        for batch in counted(engine.batches("row", engine.count(ions))):
            query = f"SELECT row, ion, run::BIGINT, intensity FROM {ions} WHERE {batch} ORDER BY ALL"
            columns = engine.con.execute(query).to_arrow_table().columns
            if len(columns[0]):
                result = maxlfq(*(column.to_numpy() for column in columns), threads=engine.threads)
                disconnected += result.disconnected
                yield pyarrow.table({"row": result.group, "run": result.run, "value": result.intensity})

    solved = engine.store_parts("solved", solutions())
    cells = engine.store(
        "cells",
        f"""FROM {solved} JOIN (
                SELECT row, run, count(*) FILTER (recovered) AS recovered, count(*) AS features
                FROM (SELECT DISTINCT row, run, feature_id, recovered FROM {ions}) GROUP BY ALL
            ) USING (row, run)""",
        CELLS,
    )
    engine.drop(ions, solved)
    logger.info("MaxLFQ: %s row(s) have disconnected runs, which share no ion.", f"{disconnected:,}")
    return cells


def _ions(selection: Selection, places: Table) -> Table:
    """Return row, ion, run, intensity, feature_id and recovered, for each precursor or fragment that was seen."""
    peaks = _placed_peaks(selection, places)
    ions = f"SELECT row, ion, run, intensity, feature_id, recovered FROM {peaks} WHERE intensity > 0"
    if selection.config.ions == "fragment":
        ions = f"""
            SELECT row, dense_rank() OVER (ORDER BY ion, transition_id) AS ion, run, area AS intensity,
                feature_id, recovered
            FROM {peaks} JOIN {read_fragments(selection)} USING (feature_id) WHERE area > 0"""
    return selection.engine.store("ions", ions)


def _frequent_rows(selection: Selection, cells: Table) -> Table:
    """Return the `cells` of the rows that have values in enough of the runs."""
    engine, fraction = selection.engine, selection.config.min_run_fraction
    if not fraction:
        return cells
    runs = engine.count(selection.runs)
    seen = engine.store("seen", f"SELECT row, count(*) / {runs} AS fraction FROM {cells} GROUP BY row")
    rare, best = engine.rows(
        f"SELECT count(*) FILTER (fraction < {literal(fraction)}), max(fraction) FROM {seen}"
    )[0]
    if best < fraction:
        raise InputError(
            f"{selection.layout.path}: no rows are left: none is in a share {fraction:g} of the runs. "
            f"Some would pass with --min_run_fraction {int(best * 10_000) / 10_000:g}"
        )
    logger.info(
        "--min_run_fraction %g removed %s of %s rows.", fraction, f"{rare:,}", f"{engine.count(seen):,}"
    )
    frequent = f"(FROM {seen} WHERE fraction >= {literal(fraction)})"
    return engine.view("cells", f"FROM {cells} SEMI JOIN {frequent} USING (row)", CELLS)


def _spread(engine: Engine, cells: Table, rows: int, runs: Table, *, shares: bool) -> Table:
    """Return each row with two lists, cells and shares, that have an item for every run."""
    share = "recovered / features" if shares else "NULL"

    def query(batch: str) -> str:
        return f"""
            SELECT row, list_transform(items, lambda item: item.value) AS cells,
                list_transform(items, lambda item: item.share) AS shares
            FROM (
                SELECT row, list_sort(list({{run: run, value: value, share: {share}}})) AS items
                FROM (SELECT DISTINCT row FROM {cells} WHERE {batch}) CROSS JOIN (SELECT run FROM {runs})
                LEFT JOIN (FROM {cells} WHERE {batch}) USING (row, run) GROUP BY row)"""

    return engine.store_in_batches("wide", query, "row", rows * engine.count(runs))
