"""Seeded properties of the export, on simulated cohorts."""

import random
import sqlite3
from contextlib import closing

import pytest

from benchmarks.cohort import LAYOUTS, Design, simulate, write
from pyprophet_alignexport.core import budget
from pyprophet_alignexport.output import tabular
from tests.tools import assert_same, copy_of, edit_parquet, export, matrix, table


@pytest.fixture(scope="module", params=[11, 12])
def cohort(request, tmp_path_factory):
    seed = request.param
    design = Design(
        runs=2 + seed % 4, precursors=120, peak_groups=3, shared=0.2, mobility=seed % 2 == 1, seed=seed
    )
    folder, simulated = tmp_path_factory.mktemp("cohort"), simulate(design)
    return {layout: write(simulated, layout, folder) for layout in LAYOUTS}


def output(path, *arguments):
    return export(*arguments, "--in", path, "--out", "-").stdout_bytes


def test_layouts_agree_and_repeat_no_feature(cohort):
    options = {"exclude_decoys": False, "max_rs_peakgroup_qvalue": 0.1, "max_global_protein_qvalue": 0.3}
    rows, proteins = table(cohort["osw"], **options), matrix(cohort["osw"], level="protein", **options)
    assert rows["id"].is_unique and rows["from_alignment"].any()
    order = ["transition_group_id", "peak_group_rank", "run_id", "id"]
    assert rows.sort_values(order).index.is_monotonic_increasing
    for layout in LAYOUTS[1:]:
        rtol = 1e-6 if layout == "parquet" else 0
        assert_same(table(cohort[layout], **options), rows, rtol=rtol)
        assert_same(matrix(cohort[layout], level="protein", **options), proteins, rtol=rtol)


@pytest.mark.parametrize("layout", ["osw", "oswpqd"])
def test_row_order_and_threads_do_not_change_a_byte(cohort, layout, tmp_path):
    path, rng = copy_of(cohort[layout], tmp_path), random.Random(0)
    if layout == "osw":
        with closing(sqlite3.connect(path)) as con, con:
            for (name,) in con.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall():
                rows = con.execute(f"SELECT * FROM {name}").fetchall()
                rng.shuffle(rows)
                con.execute(f"DELETE FROM {name}")
                if rows:
                    con.executemany(f"INSERT INTO {name} VALUES ({', '.join('?' * len(rows[0]))})", rows)
    for file in path.rglob("*.parquet"):
        edit_parquet(file, "FROM t ORDER BY hash(rowid)")
    for arguments in (["tsv"], ["matrix", "--level", "protein", "--normalization", "quantile"]):
        assert output(path, *arguments, "--threads", 4) == output(cohort[layout], *arguments, "--threads", 1)


def test_a_higher_pep_only_adds_rows_and_base_rows_never_change(cohort):
    standard = table(cohort["osw"], use_alignment=False)
    earlier = set()
    for threshold in (0, 0.02, 0.7, 1.1):
        rows = table(cohort["osw"], max_alignment_pep=threshold)
        assert earlier <= set(rows["id"])
        earlier = set(rows["id"])
        assert_same(rows[rows["from_alignment"] == 0], standard, standard.columns, rtol=0)
    assert len(earlier) > len(standard)


def test_batches_give_the_same_bytes(cohort, monkeypatch):
    jobs = [
        ["tsv"],
        ["matrix", "--level", "gene", "--normalization", "median"],
        ["matrix", "--method", "maxlfq"],
    ]
    whole = [output(cohort["oswpq"], *job) for job in jobs]
    monkeypatch.setattr(budget, "_MAX_BATCH_ROWS", 100)
    monkeypatch.setattr(tabular, "_ROWS_PER_PART", 10)
    assert [output(cohort["oswpq"], *job, "--threads", 3) for job in jobs] == whole
