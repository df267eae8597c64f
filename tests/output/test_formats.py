"""An output is what its name says, or a warning says otherwise; and it replaces nobody's results."""

import gzip
import json
import zipfile

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pyprophet_alignexport import OptionError
from pyprophet_alignexport.output.atomic import Outputs
from pyprophet_alignexport.output.formats import Format
from tests.places import FIXTURES, REAL, needs_real_data
from tests.tools import OSW, copy_of, export, refusal

ALIGNMENT = FIXTURES / "experiment_feature_alignment.parquet"


@pytest.fixture(scope="module")
def plain():
    return export("matrix", "--in", OSW, "--out", "-").stdout_bytes


def unpacked(path):
    """Read as pandas does, which goes by the name."""
    if path.suffix == ".zst":  # pandas would need one more package.
        return pa.input_stream(path).read()
    with pd.io.common.get_handle(path, "rb", compression="infer", is_text=False) as file:
        return file.handle.read()


@pytest.mark.parametrize(
    "suffix", [".gz", ".BZ2", ".xz", ".zip", ".zst", ".tar", ".tar.gz", ".tar.bz2", ".tar.xz"]
)
def test_any_output_is_compressed_as_its_name_says_and_always_to_the_same_bytes(
    suffix, tmp_path, monkeypatch
):
    out, text, versions = tmp_path / f"a.json{suffix}", "é\t1\n".encode() * 1000, set()
    for now in (1e9, 2e9):
        monkeypatch.setattr("time.time", lambda now=now: now)
        with Outputs() as outputs:
            outputs.stage(out).write_bytes(text)
        versions.add(out.read_bytes())
    assert unpacked(out) == text != out.read_bytes()
    assert len(versions) == 1 and list(tmp_path.iterdir()) == [out]


@pytest.mark.parametrize("suffix", [".zst", ".zip", ".tar.gz"])
def test_a_table_is_compressed_once(suffix, plain, tmp_path):
    out, summary = tmp_path / f"m.tsv{suffix}", tmp_path / "s.json.gz"
    log = export("matrix", "--in", OSW, "--out", out, "--summary", summary).stderr
    assert log.count("Warning") == log.count("Warning: By the links' PEPs")
    assert unpacked(out) == plain
    assert json.loads(gzip.decompress(summary.read_bytes()))["command"] == "matrix"
    if suffix == ".zip":
        with zipfile.ZipFile(out) as archive:
            assert archive.namelist() == ["m.tsv"]


def stage(path, holds=None):
    with Outputs() as outputs:
        outputs.stage(path, holds).write_text("new")


@pytest.mark.parametrize(
    "source",
    [
        OSW,
        FIXTURES / "experiment.parquet",
        ALIGNMENT,
        FIXTURES / "experiment.oswpq/transition_features.parquet",
    ],
    ids=lambda path: path.name,
)
def test_no_output_of_an_export_replaces_results_under_any_name(source, tmp_path):
    other = tmp_path / "other.tsv"
    other.write_bytes(source.read_bytes())
    for option in ("--out", "--recovered_out", "--summary", "--report"):
        assert "would destroy" in refusal("export", "matrix", "--in", OSW, "--out", "-", option, other)
    assert other.read_bytes() == source.read_bytes() and list(tmp_path.iterdir()) == [other]


def test_an_alignment_replaces_only_an_alignment(tmp_path):
    for source in (OSW, FIXTURES / "experiment.parquet"):
        other = copy_of(source, tmp_path, "other.parquet")
        assert "would destroy" in refusal("align", "--in", OSW, "--out", other)
    links = copy_of(ALIGNMENT, tmp_path)
    assert "would destroy" in refusal(
        "align", "--in", OSW, "--out", tmp_path / "a.parquet", "--report", links
    )
    assert "end it in .parquet" in refusal("align", "--in", OSW, "--out", tmp_path / "a.parquet.xz")
    stage(links, Format.ALIGNMENT)
    assert links.read_text() == "new"


@needs_real_data
def test_no_part_of_openms_results_is_replaced(tmp_path):
    galaxy = REAL / "openms36" / "galaxy"
    for source in [galaxy / "scored_zip.oswpq", *(galaxy / "scored_folder.oswpq").rglob("*.parquet")]:
        with pytest.raises(OptionError, match="would destroy"):
            stage(copy_of(source, tmp_path))


def test_an_export_replaces_an_earlier_one_and_the_remains_of_one(tmp_path):
    out = tmp_path / "out.parquet"
    out.write_bytes(b"PAR1 and no more")
    for kind in ("tsv", "matrix", "tsv"):
        export(kind, "--in", OSW, "--out", out)
    assert pq.read_metadata(out).num_rows == 118


@pytest.mark.parametrize(
    ("arguments", "warning"),
    [
        (
            "--out a.csv",
            "a.csv: will hold tab-separated text, although it is named .csv; name it .tsv, or for",
        ),
        ("--out a.tsv.gz --csv", "a.tsv.gz: will hold comma-separated text, although it is named .tsv"),
        ("--out a.txt --summary b.tsv", "b.tsv: will hold JSON"),
        ("--out a.csv.xz --csv --recovered_out b.parquet", None),
    ],
)
def test_a_name_that_promises_another_format_gets_a_warning(arguments, warning, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    log = export("matrix", "--in", OSW, "--no-use_alignment", *arguments.split()).stderr
    assert log.count("Warning") == bool(warning) and (warning or "") in log
    assert (tmp_path / arguments.split()[1]).exists()


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("a.XLSX", "named .xlsx; .tsv is the suffix"),
        ("a.parquet.gz", "for Parquet, end the name in .parquet"),
    ],
)
def test_formats_that_a_table_cannot_have(name, advice, tmp_path, caplog):
    stage(tmp_path / name, Format.TSV)
    assert advice in caplog.text


def test_split_tables_are_compressed_too(tmp_path):
    export("tsv", "--in", OSW, "--format", "legacy_split", "--out", tmp_path / "x.tsv.bz2")
    assert sum(len(pd.read_csv(tmp_path / f"run_{i}.tsv.bz2", sep="\t")) for i in (1, 2, 3)) == 118
