import io
import logging
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from pyprophet_alignexport.cli.main import cli
from tests.ms1.made_up import NEGATIVE, POSITIVE, at, mzml, mzxml, run, save, switching
from tests.places import REAL, ROOT, needs_real_data

TRUE_RT = np.arange(1.0, 600, 2)
QUERY_RT = 3 * (TRUE_RT + 40 * np.sin(np.pi * TRUE_RT / 600))


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    query = at(QUERY_RT, run(TRUE_RT, noise=2))
    query[100] = (*query[100][:2], [], [])
    save(folder / "reference.mzML", mzml(list(run(np.arange(0.5, 600, 1.5)))))
    save(folder / "$query$.mzML.gz", mzml(query))
    save(folder / "query.mzXML", mzxml(query))
    save(folder / "unrelated.mzML", mzml(list(run(TRUE_RT, sample=5))))
    save(folder / "cut.mzML", mzml(query)[:-100_000])
    save(folder / "positive.mzML", mzml(list(run(np.arange(0.5, 600, 1.5))), (POSITIVE,)))
    save(folder / "negative.mzML", mzml(query, (NEGATIVE,)))
    save(folder / "stuck.mzML", mzml(at(TRUE_RT, run(np.full(300, 290.0)))))
    save(folder / "short.mzML", mzml(query[:30]))
    save(folder / "nine.mzML", mzml(query[:9]))
    return folder


def invoke(folder, query, *options, reference="reference.mzML"):
    inputs = ["--reference", folder / reference, "--query", folder / query]
    return CliRunner().invoke(cli, ["align-ms1", *map(str, [*inputs, *options])])


def test_a_curved_gradient_is_mapped_and_plotted(files, tmp_path):
    result = invoke(files, "$query$.mzML.gz", "--out", tmp_path / "map.tsv", "--plot", tmp_path / "map.png")
    assert result.exit_code == 0, result.output
    assert "299 of 300 MS1 scans matched" in result.stderr
    assert "Warning" not in result.stderr
    header, *lines = (tmp_path / "map.tsv").read_text().splitlines()
    assert (
        header == "query_scan\tquery_rt\treference_scan\tmatched_rt\tdot_product\taligned_rt\tcalibrated_rt"
    )
    assert lines[100].split("\t")[2:5] == ["", "", ""]
    table = pd.read_csv(tmp_path / "map.tsv", sep="\t")
    assert table.query_scan.tolist() == list(range(101, 401))
    np.testing.assert_allclose(table.query_rt, QUERY_RT, atol=1e-4)
    np.testing.assert_allclose(table.matched_rt, 0.5 + 1.5 * (table.reference_scan - 101), atol=1e-4)
    np.testing.assert_allclose(table.calibrated_rt, TRUE_RT, atol=1)
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


def test_formats_agree_in_and_out(files, tmp_path):
    text = invoke(files, "$query$.mzML.gz", "--out", "-").stdout
    expected = pd.read_csv(io.StringIO(text), sep="\t")
    for name, read in (("map.parquet", pd.read_parquet), ("map.csv.gz", pd.read_csv)):
        invoke(files, "query.mzXML", "--out", tmp_path / name, "--query_length", QUERY_RT[-1])
        pd.testing.assert_frame_equal(read(tmp_path / name), expected)


@pytest.mark.parametrize(
    ("query", "options", "warning"),
    [
        ("unrelated.mzML", [], "may be unrelated"),
        ("unrelated.mzML", ["--retentiontime_tol", 0], "may be unrelated"),
        ("query.mzXML", ["--retentiontime_tol", 105], "at the edge of the window"),
        ("query.mzXML", ["--query_length", 30], "have no match"),
        ("stuck.mzML", [], "The map cannot be trusted"),
        ("short.mzML", ["--query_length", 1800], "the query has 30 MS1 scan(s) over"),
        ("query.mzXML", ["--calibration_kernels", 50], "the 299 pairs of the map bear only 29"),
    ],
)
def test_a_doubtful_map_gets_a_warning(files, caplog, query, options, warning):
    assert invoke(files, query, "--out", "-", *options).exit_code == 0
    assert any(warning in record.message for record in caplog.records if record.levelno == logging.WARNING)


@pytest.mark.parametrize(
    ("query", "options", "cause"),
    [
        ("cut.mzML", ["--query_length", 1800], "cut.mzML: is truncated or damaged"),
        ("nine.mzML", [], "nine.mzML: is too short to align: it has 9 MS1 scan(s)"),
        ("query.mzXML", ["--calibration_degree", 3], "--calibration_degree must be 1 or 2"),
        ("absent.mzML", [], "absent.mzML: cannot be read"),
        ("query.mzXML", ["--query_length", 1, "--retentiontime_tol", 1], "a map needs 10"),
        ("query.mzXML", ["--ms1_mass_range", 2000, 3000], "reference.mzML: has no MS1 scan with 10 peaks"),
        ("query.mzXML", ["--plot", "map.doc"], "must end in one of .png"),
        ("query.mzXML", ["--ms1_bin_tol", 0], "--ms1_bin_tol must be above 0"),
    ],
)
def test_a_failure_is_one_line_and_keeps_the_earlier_output(files, tmp_path, capfd, query, options, cause):
    (out := tmp_path / "map.tsv").write_text("earlier")
    result = invoke(files, query, "--out", out, *options)
    assert result.exit_code == 1
    assert cause in result.stderr.splitlines()[-1]
    assert capfd.readouterr() == ("", "")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_a_real_process_prints_only_our_log(files, tmp_path):
    """A run against itself, so that every figure is known."""
    inputs = ["--reference", files / "reference.mzML", "--query", files / "reference.mzML"]
    command = [
        sys.executable,
        "-m",
        "pyprophet_alignexport",
        "align-ms1",
        *inputs,
        "--out",
        tmp_path / "map.tsv",
    ]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert (done.returncode, done.stdout) == (0, "")
    assert done.stderr.splitlines() == [
        "Reading the reference",
        "Reference: 400 MS1 scans up to 599 s; 0 more, with under 10 peaks, are left out.",
        "Finding the query's length",
        "Matching scans",
        "Writing",
        "Query: 400 of 400 MS1 scans matched, with a median dot product of 1.00.",
        "Median shift (reference minus query): +0.0 s. Median distance of a match from the curve: 0.0 s.",
    ]


def test_only_the_references_polarity_is_matched(files, tmp_path):
    """The negative scans look like positive ones of 30 s later, and would pull the map there."""
    text = switching(run(TRUE_RT, noise=2), at(TRUE_RT + 1, run(TRUE_RT + 31)))
    result = invoke(files, save(tmp_path / "both.mzML", text), "--out", "-", reference="positive.mzML")
    table = pd.read_csv(io.StringIO(result.stdout), sep="\t")
    assert table.reference_scan.isna().tolist() == [False, True] * 300
    np.testing.assert_allclose(table.calibrated_rt, table.query_rt, atol=0.5)
    (warning,) = (line for line in result.stderr.splitlines() if line.startswith("Warning"))
    assert "its 300 negative scans are not matched" in warning


def test_runs_of_opposite_polarity_are_refused(files):
    result = invoke(files, "negative.mzML", "--out", "-", reference="positive.mzML")
    assert result.exit_code == 1
    assert "all its MS1 scans are negative" in result.stderr


def test_one_kernel_of_degree_one_is_a_straight_map(files):
    result = invoke(files, "query.mzXML", "--out", "-", "--calibration_kernels", 1, "--calibration_degree", 1)
    table = pd.read_csv(io.StringIO(result.stdout), sep="\t")
    line = np.polyfit(table.query_rt, table.calibrated_rt, 1)
    np.testing.assert_allclose(table.calibrated_rt, np.polyval(line, table.query_rt), atol=1e-3)


@needs_real_data
def test_real_runs_whose_matches_collapse_are_short_and_not_to_be_trusted():
    result = invoke(REAL / "ms1", "BSA_min_23.mzXML.gz", "--out", "-", reference="BSA_min_21.mzXML.gz")
    assert "Warning: Too short" in result.stderr
    assert "Warning: The map cannot be trusted" in result.stderr
    assert "from the curve" not in result.stderr


def test_an_input_cannot_be_the_output(files):
    assert "is an input" in invoke(files, "query.mzXML", "--out", files / "query.mzXML").stderr


@needs_real_data
def test_a_real_mzml_that_lacks_an_attribute_agrees_with_its_mzxml(capfd):
    as_mzml, as_mzxml = (
        invoke(REAL / "ms1", f"LB12HL_AB.{kind}.gz", "--out", "-", reference="LB12HL_CD.mzML.gz")
        for kind in ("mzML", "mzXML")
    )
    assert len(as_mzml.stdout.splitlines()) == 1 + 705
    assert as_mzml.stdout == as_mzxml.stdout
    assert "Warning" not in as_mzml.stderr
    assert capfd.readouterr() == ("", "")
