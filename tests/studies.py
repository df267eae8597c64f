"""Small studies by hand, with fragments, for the tests of quantities."""

import sqlite3
from contextlib import closing

from tests.tools import small_osw


def feature_id(precursor, run):
    return 100 * precursor + run


def study(folder, areas, *, qvalues=None, links=None, proteins=None, times=None):
    """Write an OSW with the runs r1, r2 and so on.

    Parameters
    ----------
    areas
        By precursor, a list with each run's fragment areas. A number is one fragment, and None no peak group.
    qvalues, times
        By (precursor, run), where they are not 0.001 and 100.
    """
    cells = {
        (precursor, run): own if isinstance(own, list) else [own]
        for precursor, by_run in areas.items()
        for run, own in enumerate(by_run, 1)
        if own is not None
    }
    features = [
        (feature_id(*cell), cell[1], cell[0], (qvalues or {}).get(cell, 0.001), sum(own))
        for cell, own in cells.items()
    ]
    path = small_osw(folder / "study.osw", features, links=links, proteins=proteins)
    fragments = [
        (feature_id(*cell), 10 * cell[0] + i, area)
        for cell, own in cells.items()
        for i, area in enumerate(own)
    ]
    with closing(sqlite3.connect(path)) as con, con:
        con.execute("CREATE TABLE FEATURE_TRANSITION(FEATURE_ID INT, TRANSITION_ID INT, AREA_INTENSITY REAL)")
        con.executemany("INSERT INTO FEATURE_TRANSITION VALUES (?, ?, ?)", fragments)
        con.execute("""
            CREATE TABLE TRANSITION AS SELECT DISTINCT TRANSITION_ID ID, 'y' TYPE, 1 + TRANSITION_ID % 10 ORDINAL,
                1 CHARGE, 1 DETECTING, 1 QUANTIFYING, 0 DECOY FROM FEATURE_TRANSITION""")
        con.executemany(
            "UPDATE FEATURE SET EXP_RT = ? WHERE ID = ?",
            [(time, feature_id(*cell)) for cell, time in (times or {}).items()],
        )
    return path


def design_file(folder, text):
    (path := folder / "design.csv").write_text(text)
    return path


def values(frame, runs):
    """The last `runs` columns of a matrix, as rows of rounded numbers, with None for a missing one."""
    rows = frame.iloc[:, -runs:].to_numpy(float)
    return [[None if value != value else round(value, 3) for value in row] for row in rows.tolist()]
