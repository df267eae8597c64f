"""A large cohort is read in slices. The result must be the one that a single query gives."""

import errno
import threading
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from benchmarks.cohort import write
from pyprophet_alignexport import AlignConfig, InputError, align_runs
from pyprophet_alignexport.core import scratch
from pyprophet_alignexport.results import slices
from pyprophet_alignexport.results.osw import layout as osw_layout
from pyprophet_alignexport.results.osw import tables
from pyprophet_alignexport.results.parquet import layout as parquet_layout
from tests import tools

TWO_THREADS = AlignConfig(threads=2)


@pytest.fixture
def in_slices(monkeypatch):
    """Treat any input as large. Return how many slices each pass has had."""
    monkeypatch.setattr(tables, "MIN_BYTES_TO_PICK", 0)
    monkeypatch.setattr(osw_layout, "_FEATURES_PER_SLICE", 6000)
    monkeypatch.setattr(parquet_layout, "_FEATURES_PER_SLICE", 6000)
    monkeypatch.setattr(slices, "_ROWS_PER_BATCH", 2500)
    monkeypatch.setattr(scratch, "_BYTES_PER_WRITE", 200_000)
    counts, side_by_side = [], slices._side_by_side

    def counting(engine, parts, take):
        counts.append(len(parts))
        side_by_side(engine, parts, take)

    monkeypatch.setattr(slices, "_side_by_side", counting)
    return counts


def test_an_osw_file_gives_the_same_links_whatever_its_row_order(cohort_links, osw, in_slices):
    for name in ("FEATURE_MS2", "SCORE_MS2"):
        tools.edit_osw(
            osw,
            f"""CREATE TABLE shuffled AS SELECT * FROM {name} ORDER BY rowid * 7919 % 1009;
            INSERT INTO shuffled SELECT * FROM {name} LIMIT 50;
            DROP TABLE {name}; ALTER TABLE shuffled RENAME TO {name}""",
        )
    assert align_runs(osw, TWO_THREADS).equals(pq.read_table(cohort_links))
    assert in_slices == [5, 5, 5]


def test_a_folder_for_each_run_gives_the_links_of_the_osw_file(cohort, cohort_links, in_slices, tmp_path):
    links = align_runs(write(cohort, "oswpqd", tmp_path, digits=2), TWO_THREADS)
    assert links.equals(pq.read_table(cohort_links))
    assert in_slices == [4, 4, 4]


def test_a_table_with_text_among_its_numbers_is_read_whole(cohort_links, osw, in_slices):
    tools.edit_osw(osw, "UPDATE FEATURE SET EXP_IM = 'NA' WHERE rowid = 20000")
    assert align_runs(osw).equals(pq.read_table(cohort_links))
    assert in_slices == [1, 5, 5]


def test_rows_that_disagree_are_refused(osw, in_slices):
    tools.edit_osw(
        osw,
        """INSERT INTO SCORE_MS2 SELECT * FROM SCORE_MS2 LIMIT 1;
        UPDATE SCORE_MS2 SET SCORE = SCORE + 1 WHERE rowid = 1""",
    )
    with pytest.raises(InputError, match="holds rows that disagree about feature"):
        align_runs(osw, TWO_THREADS)


def test_an_export_that_aligns_in_slices_equals_one_with_stored_links(cohort_osw, cohort_links, in_slices):
    matrix = ("matrix", "--in", cohort_osw, "--level", "precursor", "--out", "-")
    stored = tools.export(*matrix, "--alignment", cohort_links, "--max_alignment_qvalue", 0.05)
    assert tools.export(*matrix, "--align").stdout_bytes == stored.stdout_bytes


def test_a_full_disk_in_one_slice_is_one_message(cohort_osw, in_slices, monkeypatch, tmp_path):
    def open_file(path, mode="r", *arguments, opener=Path.open, **options):
        if mode == "ab" and threading.current_thread() is not threading.main_thread():
            raise OSError(errno.ENOSPC, "No space left on device")
        return opener(path, mode, *arguments, **options)

    monkeypatch.setattr(Path, "open", open_file)
    message = tools.refusal(
        "export", "tsv", "--in", cohort_osw, "--align", "--temp_dir", tmp_path, "--out", "-"
    )
    assert "No space left on device); free some space, or move --temp_dir" in message
    assert not list(tmp_path.iterdir())
