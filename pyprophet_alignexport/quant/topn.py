"""Top-N roll-up, as PyProphet does it: a group's value in a run is the mean of its top members there."""

from ..core.engine import Engine


def roll_up(engine: Engine, members: str, result: str, top_n: int, *, consistent: bool) -> None:
    """Roll the relation `members` up into the table `result`.

    Parameters
    ----------
    members
        row, member, run, value, recovered, features. The last two count the features behind the value.
        Of members that tie, the one with the lower number is taken.
    result
        Gets row, run, value, recovered, features.
    consistent
        Rank a row's members by their median over the runs, and not within each run.
    """
    engine.table("members", members)

    def query(batch: str) -> str:
        top = f"""
            SELECT * FROM members WHERE {batch}
            QUALIFY row_number() OVER (PARTITION BY row, run ORDER BY value DESC, member) <= {top_n}"""
        if consistent:
            top = f"""
                SELECT * FROM members SEMI JOIN (
                    SELECT row, member FROM members WHERE {batch} GROUP BY row, member
                    QUALIFY row_number() OVER (PARTITION BY row ORDER BY median(value) DESC, member) <= {top_n}
                ) USING (row, member)"""
        # Summed in sorted order, so that the last digit does not depend on the threads.
        return f"""
            SELECT row, run, list_avg(list_sort(list(value))) AS value, sum(recovered)::BIGINT AS recovered,
                sum(features)::BIGINT AS features
            FROM ({top}) GROUP BY row, run"""

    engine.table_in_batches(result, query, "row", engine.count("members"))
    engine.run("DROP TABLE members")
