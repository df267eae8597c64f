"""Top-N roll-up, as PyProphet does it: a group's value in a run is the mean of its top members there."""

from ...core.engine import Engine, Table


def top_n(engine: Engine, members: str, n: int, *, consistent: bool) -> Table:
    """Return the `CELLS` that `members` roll up to.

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
        # Summed in sorted order, so that the last digit does not depend on the threads.
        return f"""
            SELECT row, run, list_avg(list_sort(list(value))) AS value, sum(recovered)::BIGINT AS recovered,
                sum(corrected)::BIGINT AS corrected, sum(features)::BIGINT AS features
            FROM ({top}) GROUP BY row, run"""

    cells = engine.store_in_batches("cells", query, "row", engine.count(values))
    engine.drop(values)
    return cells
