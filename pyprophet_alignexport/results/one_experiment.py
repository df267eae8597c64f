"""Check that several files can be read as one experiment. Each layout compares their libraries itself."""

from pathlib import Path

from ..core.engine import Engine, Table
from ..core.errors import InputError
from .layout import Layout
from .relations import FEATURES, Request
from .source import feature_ids


def check_one_experiment(layout: Layout) -> None:
    """Raise `InputError`, with the names of both, if two files have the same run or the same feature id."""
    homes: dict[int, Path] = {}
    for path in layout.paths:
        run_ids = layout.run_ids(path)
        if twice := sorted(run_ids & homes.keys()):
            raise InputError(
                f"{homes[twice[0]]} and {path} hold the same run, with the id {twice[0]}; give each run once"
            )
        homes |= dict.fromkeys(run_ids, path)

    engine = layout.engine
    with engine.workspace():
        [ids] = layout.read(Request(FEATURES, ["feature_id"], unique=False))
        repeated = _repeated_ids(engine, ids)
        if repeated is None:
            return
        [rows] = layout.read(Request(FEATURES, ["feature_id", "run_id"], unique=False), features=repeated)
        clashes = engine.rows(f"""
            SELECT feature_id, min(run_id), max(run_id) FROM {rows}
            GROUP BY feature_id HAVING min(run_id) < max(run_id) ORDER BY ALL LIMIT 1""")
    for feature_id, *runs in clashes:
        files = " and ".join(sorted({str(homes.get(run, layout.path)) for run in runs}))
        raise InputError(
            f"{files} use the feature id {feature_id} for different features, so they cannot be read as one experiment"
        )


def _repeated_ids(engine: Engine, features: Table) -> Table | None:
    """Return the ids that `features` has more than once. Sorting them is several times as fast as grouping."""
    import numpy as np

    repeated = []
    for ids in feature_ids(engine, features):
        ids = np.sort(ids)
        repeated.append(ids[1:][ids[1:] == ids[:-1]])
    found = np.concatenate(repeated)
    return engine.view_arrays("repeated", {"feature_id": found}) if len(found) else None
