"""Roll the best peak groups up into the cells of a matrix, by the method that was asked for."""

import logging
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from ...core.engine import Table
from ...core.progress import counted
from ...quant.cells import CELLS
from ...quant.normalise import normalise_ions
from ...quant.topn import roll_up
from ..select.selection import Selection
from .fragments import quantifying_fragments

if TYPE_CHECKING:
    import pyarrow

logger = logging.getLogger(__name__)

_METHOD_NAMES = {"maxlfq": "MaxLFQ", "directlfq": "directLFQ"}


def quantify(selection: Selection, places: Table, run_names: Sequence[str]) -> tuple[Table, Table]:
    """Return the `CELLS`, and the ions behind them, which have the analyte_id that each is of.

    `places` numbers each analyte's row, peptide and ion.
    """
    ions = _ions(selection, places)
    scaled = normalise_ions(selection.engine, ions, selection.config.normalization, run_names)
    if selection.config.method == "topn":
        return _by_top_n(selection, scaled, places), ions
    return _by_profiles(selection, scaled), ions


def _ions(selection: Selection, places: Table) -> Table:
    """Return a row for each run and each precursor or fragment that has an intensity there."""
    engine, config = selection.engine, selection.config
    peaks = f"{selection.peaks} JOIN {places} USING (analyte_id) JOIN {selection.runs} USING (run_id)"
    known = "row, peptide, run, analyte_id, feature_id, recovered"
    if config.ions == "precursor":
        is_measured = "intensity IS NOT NULL" if config.method == "topn" else "intensity > 0"
        return engine.view("ions", f"SELECT {known}, ion, intensity FROM {peaks} WHERE {is_measured}")
    measured = f"{peaks} JOIN {quantifying_fragments(selection)} USING (feature_id) WHERE area > 0"
    numbers = engine.store(
        "ion_numbers",
        f"""SELECT analyte_id, transition_id, row_number() OVER (ORDER BY ion, transition_id) AS number
            FROM (SELECT DISTINCT analyte_id, ion, transition_id FROM {measured})""",
    )
    return engine.view(
        "ions",
        f"""SELECT {known}, number AS ion, area AS intensity
            FROM (SELECT {known}, transition_id, area FROM {measured})
            JOIN {numbers} USING (analyte_id, transition_id)""",
    )


def _by_top_n(selection: Selection, ions: Table, places: Table) -> Table:
    engine, config = selection.engine, selection.config
    measured = f"run, intensity AS value, recovered::BIGINT AS recovered, 1 AS features FROM {ions}"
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


def _by_profiles(selection: Selection, all_ions: Table) -> Table:
    """Return the cells by MaxLFQ or directLFQ."""
    import pyarrow

    engine, method = selection.engine, selection.config.method
    if method == "maxlfq":
        from ...quant.maxlfq import maxlfq as solve
    else:
        from ...quant.directlfq import directlfq as solve
    ions = engine.store("ions", f"SELECT row, ion, run, intensity, feature_id, recovered FROM {all_ions}")
    disconnected = 0

    def solutions() -> Iterator["str | pyarrow.Table"]:
        nonlocal disconnected
        yield "SELECT 0::BIGINT AS row, 0 AS run, 0::DOUBLE AS value LIMIT 0"
        for batch in counted(engine.batches("row", engine.count(ions))):
            query = f"SELECT row, ion, run::BIGINT, intensity FROM {ions} WHERE {batch} ORDER BY ALL"
            columns = engine.con.execute(query).to_arrow_table().columns
            if len(columns[0]):
                result = solve(*(column.to_numpy() for column in columns), threads=engine.threads)
                disconnected += result.disconnected
                yield pyarrow.table({"row": result.group, "run": result.run, "value": result.intensity})

    solved = engine.store_parts("solved", solutions())
    measured = engine.store(
        "measured",
        f"""SELECT row, run, count(*) FILTER (recovered) AS recovered, count(*) AS features
            FROM (SELECT DISTINCT row, run, feature_id, recovered FROM {ions}) GROUP BY ALL""",
    )
    cells = engine.store("cells", f"FROM {solved} JOIN {measured} USING (row, run)", CELLS)
    name = _METHOD_NAMES[method]
    logger.info("%s: %s row(s) have disconnected runs, which share no ion.", name, f"{disconnected:,}")
    if unsolved := engine.count(measured) - engine.count(cells):
        logger.warning(
            "%s: %s cell(s) stay empty, since their ions cannot be compared with another run. "
            "--method maxlfq gives them a value.",
            name,
            f"{unsolved:,}",
        )
    engine.drop(ions, solved, measured)
    return cells
