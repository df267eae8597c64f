import shutil

import pytest

from benchmarks.cohort import Design, simulate, write
from pyprophet_alignexport import align_runs


@pytest.fixture(scope="session")
def cohort():
    return simulate(Design(runs=4, precursors=1400, seed=11, links=False, contexts=()))


@pytest.fixture(scope="session")
def cohort_osw(cohort, tmp_path_factory):
    """Do not change it: `osw` is a copy."""
    return write(cohort, "osw", tmp_path_factory.mktemp("cohort"), digits=2)


@pytest.fixture(scope="session")
def cohort_links(cohort_osw):
    path = cohort_osw.with_name("links.parquet")
    align_runs(cohort_osw, out=path)
    return path


@pytest.fixture
def osw(cohort_osw, tmp_path):
    return shutil.copyfile(cohort_osw, tmp_path / "cohort.osw")
