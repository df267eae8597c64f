"""`alignexport example` writes a study whose truth can be found, and replaces nothing."""

import lzma

import pandas as pd
import pytest

from fixtures.example import generate, study
from tests.tools import query_osw, refusal, run, table

NAMES = ["data.osw", "design.tsv", "truth.tsv"]


@pytest.fixture
def example(tmp_path):
    folder = tmp_path / "new" / "my study"
    assert run("example", folder).exit_code == 0
    return folder


def test_it_is_small_and_leaves_nothing_else(example):
    assert sorted(path.name for path in example.iterdir()) == NAMES
    assert (example / "data.osw").stat().st_size < 2_200_000


def test_the_generator_reproduces_it(example, tmp_path):
    generate(tmp_path)
    for name in ("design.tsv", "truth.tsv"):
        assert (tmp_path / name).read_text() == (example / name).read_text()

    # Bytes would differ between versions of SQLite.
    made, shipped = tmp_path / "data.osw", example / "data.osw"
    made.write_bytes(lzma.decompress((tmp_path / "data.osw.xz").read_bytes()))
    schema = "SELECT name, sql FROM sqlite_master"
    assert query_osw(made, schema) == query_osw(shipped, schema)
    for name, _ in query_osw(made, schema):
        ours, theirs = (pd.DataFrame(query_osw(path, f"SELECT * FROM {name}")) for path in (made, shipped))
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-6, obj=name)


def test_its_weak_peaks_are_worth_recovering(example):
    features = table(example / "data.osw", align=True, max_rs_peakgroup_qvalue=0.01, best_peak_only=True)
    truth = study().feature_truth().to_pandas().set_index("feature_id")
    recovered = truth.loc[features.loc[features["from_alignment"] == 1, "id"]]
    assert len(recovered) > 0.15 * len(features)
    assert recovered["is_analyte"].mean() > 0.95


def test_a_second_call_restores_what_is_missing_and_touches_nothing_else(example):
    (example / "truth.tsv").unlink()
    (example / "notes.txt").write_text("mine")
    before = (example / "data.osw").stat().st_mtime_ns
    assert run("example", example).exit_code == 0
    assert (example / "truth.tsv").is_file()
    assert (example / "notes.txt").read_text() == "mine"
    assert (example / "data.osw").stat().st_mtime_ns == before


@pytest.mark.parametrize("name", NAMES)
def test_a_users_file_is_refused_before_anything_is_written(tmp_path, name):
    (tmp_path / name).write_text("mine")
    assert f"{name}: exists, and is not the example's" in refusal("example", tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "mine")]


def test_a_folder_that_cannot_be_made_is_one_error(tmp_path):
    (tmp_path / "file").touch()
    assert "is a file" in refusal("example", tmp_path / "file")
    assert "cannot be written" in refusal("example", tmp_path / "file" / "below")
