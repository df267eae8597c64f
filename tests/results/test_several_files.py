"""A file for each run. The result must be that of the merged file."""

import re
import shutil
import subprocess
import sys

import pytest

from pyprophet_alignexport import InputError, OSWReader, align_runs, open_reader
from pyprophet_alignexport.results.osw import tables
from tests.places import needs_unix
from tests.tools import (
    OSW,
    RUN_IDS,
    assert_same,
    copy_of,
    edit_osw,
    edit_parquet,
    export,
    fixture,
    query_osw,
    refusal,
    run,
    small_osw,
    table,
)


@pytest.fixture(scope="module")
def split(tmp_path_factory):
    """The fixture, as PyProphet splits it: each part has the library, the global scores and all links."""
    from pyprophet.split import process_run

    folder = tmp_path_factory.mktemp("split")
    for i, run_id in enumerate(RUN_IDS):
        process_run((i, f"run_{i + 1}", run_id, str(OSW), str(folder)))
    return folder


@pytest.fixture
def parts(split, tmp_path):
    return sorted(copy_of(split, tmp_path, "parts").iterdir())


@pytest.fixture(params=["scanner", "pages"])
def either_reader(request, monkeypatch):
    if request.param == "pages":
        monkeypatch.setattr(tables, "MIN_BYTES_TO_PICK", 0)


def output(*arguments):
    return export(*arguments, "--out", "-").stdout_bytes


def test_every_way_to_name_the_files_gives_the_merged_table(split, either_reader):
    a, b, c = sorted(split.iterdir())
    merged = output("tsv", "--in", OSW)
    for inputs in (
        ["--in", c, "--in", a, "--in", b],
        [f"--in={b}", c, a],
        ["--in", split],
        ["--in", split / "*.osw"],
    ):
        assert output("tsv", *inputs) == merged


def test_the_other_commands_and_the_api(split):
    files = sorted(split.iterdir())
    assert output("matrix", "--level", "protein", "--in", *files) == output(
        "matrix", "--level", "protein", "--in", OSW
    )
    described = [run("inspect", "--in", *paths).stdout.splitlines() for paths in (files, [OSW])]
    assert described[0][1:12] == described[1][1:12] and described[0][-7:] == described[1][-7:]
    reader = open_reader(files[::-1])
    assert isinstance(reader, OSWReader) and reader.has_alignment
    assert_same(reader.read(), table(OSW))
    assert "give --out" in refusal("export", "tsv", "--in", *files)
    assert "--in_place needs one input" in refusal("align", "--in", split, "--in_place", "--force")
    assert "input" in refusal("export", "tsv", "--in", split, "--out", files[1])


def test_links_are_those_of_the_merged_file(tmp_path):
    from pyprophet.split import process_run

    from benchmarks.cohort import Design, simulate, write

    merged = write(simulate(Design(runs=3, precursors=400)), "osw", tmp_path)
    (folder := tmp_path / "parts").mkdir()
    for i, (run_id,) in enumerate(query_osw(merged, "SELECT ID FROM RUN")):
        process_run((i, f"part{i}", run_id, str(merged), str(folder)))
    assert align_runs(folder).to_pandas().equals(align_runs(merged).to_pandas())


def test_files_that_each_hold_only_their_own_links(parts):
    for part in parts:
        edit_osw(
            part,
            """DELETE FROM FEATURE_MS2_ALIGNMENT WHERE ALIGNED_FEATURE_ID NOT IN (SELECT ID FROM FEATURE);
            DELETE FROM SCORE_ALIGNMENT WHERE FEATURE_ID NOT IN (SELECT ID FROM FEATURE)""",
        )
    assert_same(table(parts), table(OSW))


def test_several_parquet_folders():
    folders = sorted(fixture("oswpqd").glob("*.oswpq"))
    links = fixture("oswpqd") / "feature_alignment.parquet"
    assert_same(table(folders[::-1], alignment=links), table(fixture("oswpqd")))


def test_one_part_alone_is_told_that_its_references_are_elsewhere(split, caplog):
    table(split)
    assert "elsewhere" not in caplog.text
    assert not table(split / "run_2.osw")["from_alignment"].any()
    assert "are elsewhere, in runs that this input lacks" in caplog.text


@pytest.mark.parametrize(("reference", "is_absent"), [(2, False), (99_999, True)])
def test_one_absent_reference_is_found_among_many_links(reference, is_absent, tmp_path, caplog):
    weak = range(2, 20_000)
    features = [(1, 1, 10, 0.001, 5.0), *((i, 1, 10, 0.5, 5.0) for i in weak)]
    links = [(i, reference if i == 7 else 2, i, 1, 0.1, 0.1) for i in weak]
    table(small_osw(tmp_path / "run.osw", features, links=links))
    assert ("are elsewhere" in caplog.text) == is_absent


@pytest.mark.parametrize(
    "change",
    [
        "UPDATE PEPTIDE SET MODIFIED_SEQUENCE = 'OTHER' WHERE rowid = (SELECT max(rowid) FROM PEPTIDE)",
        "UPDATE PRECURSOR SET PRECURSOR_MZ = PRECURSOR_MZ + 0.01 WHERE rowid = (SELECT min(rowid) FROM PRECURSOR)",
        "DELETE FROM PEPTIDE_PROTEIN_MAPPING WHERE rowid = 5",
    ],
)
def test_different_libraries(change, parts, either_reader):
    edit_osw(parts[2], change)
    with pytest.raises(
        InputError, match=re.escape(f"{parts[0]} and {parts[2]} were searched with different libraries")
    ):
        table(parts)


def test_one_library_that_is_stored_in_two_ways(parts, either_reader):
    edit_osw(
        parts[1],
        """ALTER TABLE PEPTIDE RENAME TO old; CREATE TABLE PEPTIDE AS SELECT *, 1 AS NOTE FROM old ORDER BY ID DESC;
        DROP TABLE old""",
    )
    assert_same(table(parts), table(OSW))


def test_the_same_run_twice(parts):
    twin = shutil.copy(parts[0], parts[0].with_name("z.osw"))
    with pytest.raises(InputError, match=re.escape(f"{parts[0]} and {twin} hold the same run")):
        table(twin.parent)
    whole, [folder, *_] = fixture("oswpq"), sorted(fixture("oswpqd").glob("*.oswpq"))
    with pytest.raises(InputError, match=re.escape(f"{whole} and {folder} hold the same run")):
        table([folder, whole])


def test_a_feature_id_in_two_files_even_if_neither_is_exported(parts, tmp_path):
    worst = "SELECT FEATURE_ID FROM SCORE_MS2 ORDER BY QVALUE DESC LIMIT 1"
    [(taken,)] = query_osw(parts[0], worst)
    edit_osw(parts[2], f"UPDATE FEATURE SET ID = {taken} WHERE ID = ({worst})")
    with pytest.raises(
        InputError, match=re.escape(f"{parts[0]} and {parts[2]} use the feature id {taken} for different")
    ):
        table(parts)
    a, b, _ = sorted(copy_of(fixture("oswpqd"), tmp_path).glob("*.oswpq"))
    for folder in (a, b):
        edit_parquet(
            folder / "precursors_features.parquet", "SELECT * REPLACE (7 AS FEATURE_ID) FROM t LIMIT 1"
        )
    with pytest.raises(InputError, match=re.escape(f"{a} and {b} use the feature id 7 ")):
        table([a, b])


def test_mixed_layouts():
    assert "give files of one layout" in refusal("inspect", "--in", OSW, fixture("parquet"))


def test_files_that_were_scored_differently(parts, caplog):
    edit_osw(parts[0], "UPDATE SCORE_PEPTIDE SET QVALUE = QVALUE / 2 + 1e-9")
    edit_osw(parts[1], "DROP TABLE SCORE_MS2")
    table(parts)
    assert "different global peptide q-values" in caplog.text
    assert f"1 file(s) have no ms2 scores, though others do; the first is {parts[1]}" in caplog.text


@needs_unix
def test_more_files_than_may_be_open(tmp_path):
    count = 130
    for i in range(count):
        small_osw(tmp_path / f"{i}.osw", [(i, i, 12, 0.01, 100 + i)])
    limited = (
        "import resource; resource.setrlimit(resource.RLIMIT_NOFILE, (100, 100)); "
        "from pyprophet_alignexport.cli.main import cli; cli()"
    )
    command = [sys.executable, "-c", limited, "export", "matrix", "--in", tmp_path, "--out", "-"]
    header, row = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    values = dict(zip(header.split("\t")[2:], map(float, row.split("\t")[2:]), strict=True))
    assert values == {f"r{i}": 100 + i for i in range(count)}
