"""What `align --in_place` leaves in an OSW file."""

import gzip
import subprocess
import sys

import pandas as pd
import pytest

from pyprophet_alignexport import ExportConfig
from pyprophet_alignexport.align import store
from pyprophet_alignexport.results.opening import open_layout
from tests import tools
from tests.places import REAL, ROOT, needs_real_data, needs_unix

LINKS = ROOT / "tests" / "stored" / "alignment_v1.parquet"
# No file may grow beyond the size that the OSW file has.
ON_A_FULL_DISK = """
import resource, sys
from pathlib import Path
from pyprophet_alignexport.align import store

links, path = map(Path, sys.argv[1:])
resource.setrlimit(resource.RLIMIT_FSIZE, (path.stat().st_size,) * 2)
store.write_osw(links, path, replace=False)
"""


def maker(path):
    with open_layout(path, ExportConfig()) as layout:
        return layout.find_alignment().maker


@pytest.fixture
def aligned(tmp_path):
    path = tools.copy_of(tools.OSW, tmp_path)
    store.write_osw(LINKS, path, replace=True)
    return path


@needs_real_data
def test_the_links_have_the_columns_that_arycal_writes(aligned):
    columns = "SELECT name, type FROM pragma_table_info('FEATURE_MS2_ALIGNMENT')"
    assert tools.query_osw(aligned, columns) == tools.query_osw(REAL / "arycal" / "star.osw", columns)


def test_the_query_of_pyprophets_converter_finds_its_columns(aligned):
    scores = (
        "XCORR_COELUTION_TO_REFERENCE, XCORR_SHAPE_TO_REFERENCE, MI_TO_REFERENCE, XCORR_COELUTION_TO_ALL, "
    )
    scores += "XCORR_SHAPE_TO_ALL, MI_TO_ALL, RETENTION_TIME_DEVIATION, PEAK_INTENSITY_RATIO"
    rows = tools.query_osw(
        aligned, f"SELECT ALIGNED_FEATURE_ID, LABEL, coalesce({scores}) FROM FEATURE_MS2_ALIGNMENT"
    )
    links = pd.read_parquet(LINKS)
    assert rows == [(*link, None) for link in zip(links.FEATURE_ID, links.DECOY, strict=True)]


def test_links_of_this_release_and_of_the_first_are_known_as_ours(aligned, tmp_path):
    first = tmp_path / "first.osw"
    first.write_bytes(gzip.decompress(LINKS.with_suffix(".osw.gz").read_bytes()))
    assert maker(first) == maker(aligned) == "alignexport"
    tools.edit_osw(aligned, "UPDATE FEATURE_MS2_ALIGNMENT SET XCORR_SHAPE_TO_REFERENCE = 0.5")
    assert maker(aligned) == "arycal"


@needs_unix
def test_links_that_stay_in_the_log_get_a_warning(tmp_path, caplog):
    script = "DROP TABLE FEATURE_MS2_ALIGNMENT; DROP TABLE SCORE_ALIGNMENT; VACUUM; PRAGMA journal_mode = WAL"
    path = tools.bent("osw", tmp_path, osw=script)
    command = [sys.executable, "-c", ON_A_FULL_DISK, LINKS, path]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "keep experiment.osw-wal beside it" in done.stderr
    tools.assert_same(tools.table(path), tools.table(tools.OSW, alignment=LINKS))
    store.write_osw(LINKS, path, replace=True)
    assert "-wal beside it" not in caplog.text and list(tmp_path.iterdir()) == [path]
