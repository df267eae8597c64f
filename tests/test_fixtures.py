"""The committed fixtures are what their generator writes."""

import pandas as pd

from fixtures.generate import generate
from tests import tools
from tests.places import FIXTURES


def contents(folder):
    """Every table, by file or by name in the OSW. Bytes would differ between library versions."""
    tables = {str(p.relative_to(folder)): pd.read_parquet(p) for p in folder.rglob("*.parquet")}
    osw = folder / "experiment.osw"
    for name, definition in tools.query_osw(osw, "SELECT name, sql FROM sqlite_master WHERE type = 'table'"):
        tables[definition] = pd.DataFrame(tools.query_osw(osw, f"SELECT * FROM {name}"))
    return tables


def test_the_generator_reproduces_the_fixtures(tmp_path):
    generate(tmp_path)
    written, committed = contents(tmp_path), contents(FIXTURES)
    assert written.keys() == committed.keys()
    for name, table in committed.items():
        pd.testing.assert_frame_equal(written[name], table, rtol=1e-6, obj=name)
