import dataclasses
import subprocess
import sys

import pytest

import pyprophet_alignexport as api
from tests.tools import OSW, assert_same, bent, export, fixture, read_text

READERS = {
    "osw": "OSWReader",
    "parquet": "ParquetReader",
    "oswpq": "SplitParquetReader",
    "oswpqd": "SplitParquetReader",
}


@pytest.mark.parametrize(("layout", "name"), READERS.items())
def test_the_right_reader_opens_and_finds_the_alignment(layout, name):
    reader = api.open_reader(str(fixture(layout)))
    assert type(reader) is getattr(api, name) and reader.has_alignment


def test_a_reader_refuses_another_layout_and_knows_a_file_without_alignment(tmp_path):
    with pytest.raises(api.InputError, match="is OSW, not Parquet"):
        api.ParquetReader(OSW)
    script = "DROP TABLE SCORE_ALIGNMENT; DROP TABLE FEATURE_MS2_ALIGNMENT"
    assert not api.OSWReader(bent("osw", tmp_path, osw=script)).has_alignment


def test_the_config_is_frozen_and_checked():
    config = api.ExportConfig()
    assert (config.use_alignment, config.max_alignment_pep) == (True, 0.7)
    with pytest.raises(dataclasses.FrozenInstanceError):
        config.top_n = 1
    with pytest.raises(api.OptionError, match="--level must be one of"):
        api.ExportConfig(level="proteins")


def test_ids_are_integers_in_pandas_and_arrow(clean):
    assert clean.dtypes[["id", "run_id", "alignment_reference_feature_id"]].tolist() == [
        "int64",
        "int64",
        "Int64",
    ]
    assert api.open_reader(OSW).read_arrow()["id"].to_pylist() == clean["id"].tolist()


def test_the_write_methods_give_the_commands_bytes(tmp_path):
    reader, design = api.open_reader(OSW, api.ExportConfig(level="protein")), tmp_path / "design.csv"
    design.write_text("Run,Condition,BioReplicate\nrun_1,A,1\nrun_2,A,2\nrun_3,B,3\n")
    reader.write_table(tmp_path / "tsv")
    reader.write_matrix(tmp_path / "matrix")
    reader.write_msstats(tmp_path / "msstats", design=design)
    reader.write_triqler(tmp_path / "triqler", design=design)
    extra = {
        "tsv": [],
        "matrix": ["--level", "protein"],
        "msstats": ["--design", design],
        "triqler": ["--design", design],
    }
    for name, arguments in extra.items():
        assert (tmp_path / name).read_bytes() == export(
            name, "--in", OSW, "--out", "-", *arguments
        ).stdout_bytes
    assert_same(reader.read_matrix(), read_text(tmp_path / "matrix"))
    reader.write_table(tmp_path, split=True)
    assert len(list(tmp_path.glob("run_?.tsv"))) == 3


def test_every_public_name_exists():
    assert all(getattr(api, name).__name__ == name for name in api.__all__)


def test_an_export_imports_no_heavy_library():
    script = f"""
import sys
from pyprophet_alignexport.cli.main import cli
for command in ("tsv", "matrix"):
    cli(["export", command, "--in", {str(OSW)!r}, "--out", "-"], standalone_mode=False)
assert not {{"numpy", "pandas", "pyarrow", "scipy", "sklearn", "matplotlib", "jinja2", "pyprophet"}} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
