"""Roll ions up into the cells of a matrix, by the method that was asked for."""

import logging
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING

from ...core.engine import Engine, Table
from ...core.options import ExportConfig
from ...core.sql import ordered

if TYPE_CHECKING:
    import pyarrow

    from ...quant.stacks import Profiles

logger = logging.getLogger(__name__)

# A matrix in long form: a row and a run, both by number; the value there; and of the features behind it, how
# many were recovered, how many were corrected for interference, and how many there are.
CELLS = ("row", "run", "value", "recovered", "corrected", "features")
_METHOD_NAMES = {"maxlfq": "MaxLFQ", "directlfq": "directLFQ", "weighted": "Weighted roll-up"}
_VALUES_FOR_NOISE = 30_000


def roll_up(engine: Engine, config: ExportConfig, level: str, ions: Table, places: Table) -> Table:
    """Return the `CELLS` of a matrix at `level`. `places` numbers each analyte's row and peptide."""
    placed = f"{ions} JOIN (SELECT analyte_id, row, peptide FROM {places}) USING (analyte_id)"
    if level != "precursor" and config.method != "topn":
        return _by_profiles(engine, config.method, level, f"{placed} WHERE intensity > 0")
    measured = f"""
        run, intensity AS value, recovered::BIGINT AS recovered, corrected::BIGINT AS corrected, 1 AS features
        FROM {placed}"""
    if level == "precursor":
        return engine.store("cells", f"SELECT row, {measured}", CELLS)
    precursors = f"SELECT peptide AS row, ion AS member, {measured}"
    by_peptide = _top_n(engine, precursors, config.top_n, consistent=config.consistent_top)
    if level == "peptide":
        return by_peptide
    peptides = f"""
        SELECT groups.row, peptide AS member, run, value, recovered, corrected, features
        FROM {by_peptide} cells JOIN (SELECT DISTINCT peptide, row FROM {places}) groups ON cells.row = peptide"""
    return _top_n(engine, peptides, config.top_n, consistent=config.consistent_top)


def _by_profiles(engine: Engine, method: str, level: str, placed: str) -> Table:
    """Return the cells by one of the methods that work from ratios. `placed` follows ``FROM``."""
    import pyarrow

    from .batches import sorted_batches

    ions = engine.store("ions", f"SELECT row, ion, run::BIGINT AS run, intensity FROM {placed} ORDER BY row")
    solve = _solver(engine, method, ions)
    disconnected = 0

    def solutions() -> Iterator["str | pyarrow.Table"]:
        nonlocal disconnected
        yield "SELECT 0::BIGINT AS row, 0 AS run, 0::DOUBLE AS value LIMIT 0"
        for batch in sorted_batches(engine, ions, "row"):
            result = solve(*batch.values(), threads=engine.budget.threads)
            disconnected += result.disconnected
            yield pyarrow.table({"row": result.group, "run": result.run, "value": result.intensity})

    with engine.budget.room_for_arrays(engine.count(ions)):
        solved = engine.store_parts("solved", solutions())
    engine.drop(ions)
    measured = engine.store(
        "measured",
        f"""SELECT row, run, count(*) FILTER (recovered) AS recovered, count(*) FILTER (corrected) AS corrected,
                count(*) AS features
            FROM (
                SELECT row, run, analyte_id, bool_or(recovered) AS recovered, bool_or(corrected) AS corrected
                FROM {placed} GROUP BY ALL)
            GROUP BY ALL""",
    )
    cells = engine.store("cells", f"FROM {solved} JOIN {measured} USING (row, run)", CELLS)
    name = _METHOD_NAMES[method] + (f" of {level}s" if method == "weighted" else "")
    if disconnected:
        logger.info("%s: %s row(s) have disconnected runs, which share no ion.", name, f"{disconnected:,}")
    if unsolved := engine.count(measured) - engine.count(cells):
        logger.warning(
            "%s: %s cell(s) stay empty, since their ions cannot be compared with another run. "
            "--method maxlfq gives them a value.",
            name,
            f"{unsolved:,}",
        )
    engine.drop(solved, measured)
    return cells


def _solver(engine: Engine, method: str, ions: Table) -> Callable[..., "Profiles"]:
    if method == "maxlfq":
        from ...quant.maxlfq import maxlfq

        return maxlfq
    if method == "directlfq":
        from ...quant.directlfq import directlfq

        return directlfq
    from ...quant.weighted import learn_noise, weighted
    from .batches import fetch

    # Every so many rows, so that the sample depends on the input alone.
    stride = 1 + engine.count(ions) // _VALUES_FOR_NOISE
    sample = fetch(
        engine,
        f"""FROM {ions} WHERE isfinite(intensity) AND row IN (
                SELECT row FROM {ions} GROUP BY row QUALIFY (row_number() OVER (ORDER BY row) - 1) % {stride} = 0)
            ORDER BY ALL""",
    )
    return partial(weighted, noise=learn_noise(*sample.values()))


def _top_n(engine: Engine, members: str, n: int, *, consistent: bool) -> Table:
    """Return the `CELLS` that `members` roll up to. As in PyProphet, each is the mean of its top members.

    Parameters
    ----------
    members
        SQL for the columns of `CELLS`, and the number of the member of the row that each value is from.
        Of members that tie, the one with the lower number is taken.
    n
        How many members to take.
    consistent
        Rank a row's members by their median over the runs, and not within each run.
    """
    values = engine.store("members", members)

    def query(batch: str) -> str:
        top = f"""
            SELECT * FROM {values} WHERE {batch}
            QUALIFY row_number() OVER (PARTITION BY row, run ORDER BY value DESC, member) <= {n}"""
        if consistent:
            top = f"""
                SELECT * FROM {values} SEMI JOIN (
                    SELECT row, member FROM {values} WHERE {batch} GROUP BY row, member
                    QUALIFY row_number() OVER (PARTITION BY row ORDER BY median(value) DESC, member) <= {n}
                ) USING (row, member)"""
        return f"""
            SELECT row, run, list_avg({ordered("value")}) AS value, sum(recovered)::BIGINT AS recovered,
                sum(corrected)::BIGINT AS corrected, sum(features)::BIGINT AS features
            FROM ({top}) GROUP BY row, run"""

    cells = engine.store_in_batches("cells", query, "row", engine.count(values))
    engine.drop(values)
    return cells
