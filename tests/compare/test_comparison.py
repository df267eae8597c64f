import csv
import errno
import subprocess
import sys

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from click.testing import CliRunner
from matplotlib.colors import to_rgb
from matplotlib.image import imread

from pyprophet_alignexport import InputError, OptionError, ResourceError, run_multidim_comparison
from pyprophet_alignexport.cli.main import cli
from pyprophet_alignexport.compare import plot
from pyprophet_alignexport.jobs import compare as comparison
from pyprophet_alignexport.output import arrow
from tests.places import REAL, ROOT, needs_real_data

# The reference's population standard deviations are 100 and 10.
REF = "name\tLibrary_MZ\tLibrary_RT\na\t400\t10\nb\t600\t30\n"
ALT = "id,Exp_MZ,Exp_RT\n007,570,34.0\n9223372036854775807,400.004,10\nx,,12\n"
DIMS = ["--dim", "mz,Library_MZ,Exp_MZ", "--dim", "rt,Library_RT,Exp_RT"]
XY = [("x", "x", "x"), ("y", "y", "y")]


@pytest.fixture(autouse=True)
def drawn(tmp_path, monkeypatch):
    """Work in an empty folder. Saving a picture is slow, so it is left to the tests that look at one."""
    monkeypatch.chdir(tmp_path)
    matchings = []
    monkeypatch.setattr(comparison, "write_plot", lambda found, path: (matchings.append(found), path.touch()))
    return matchings


@pytest.fixture
def compare(tmp_path):
    def run(*options, ref=REF, alt=ALT, dims=DIMS):
        (tmp_path / "ref.tsv").write_text(ref)
        (tmp_path / "alt.csv").write_text(alt, newline="")
        files = ["--ref", "ref.tsv", "--alt", "alt.csv", "--output", "out"]
        return CliRunner().invoke(cli, ["compare", *files, *dims, *options], catch_exceptions=False)

    return run


@pytest.fixture
def written(tmp_path):
    def read(name="table"):
        with (tmp_path / f"out_{name}.tsv").open(newline="") as file:
            return list(csv.reader(file, delimiter="\t"))

    return read


def test_the_table_and_statistics_by_hand(compare, written):
    result = compare()
    header, first, second, third = written()
    assert " ".join(header) == (
        "id Exp_MZ Exp_RT ref_name ref_Library_MZ ref_Library_RT "
        "normalized_distance diff_mz diff_rt signed_diff_mz signed_diff_rt"
    )
    assert first[:6] == ["007", "570", "34.0", "b", "600", "30"]
    assert list(map(float, first[6:])) == pytest.approx([0.5, 30, 4, -30, 4])
    assert second[:4] == ["9223372036854775807", "400.004", "10", "a"]
    assert third == ["x", "", "12", *[""] * 8]
    assert "alt.csv: 1 row(s) have no value for 'mz', and stay unmatched" in result.stderr

    header, *stats = written("stats")
    assert header == ["Metric", "Value"]
    assert [(metric, pytest.approx(float(value))) for metric, value in stats[:3]] == [
        ("Total Euclidean Distance", 0.50004),
        ("Mean Euclidean Distance", 0.25002),
        ("Median Euclidean Distance", 0.25002),
    ]
    assert [value for _, value in stats[3:]] == ["3", "2", "1", "1", "2", "2", "0"]


def test_rows_beyond_a_tolerance_stay_unmatched(compare, written):
    compare("--tolerance", "mz=20ppm", "--tolerance", "RT = 0.5")
    header, *rows = written()
    assert [row[3] for row in rows] == ["", "a", ""]
    cells = dict(zip(header, rows[1], strict=True))
    assert [float(cells[name]) for name in ("normalized_distance", "ppm_diff_mz")] == pytest.approx([0.5, 10])
    assert written("stats")[-2:] == [["Tolerance mz (ppm)", "20.0"], ["Tolerance rt", "0.5"]]


def test_no_pairs_give_a_warning_and_no_mean(compare, written, monkeypatch):
    monkeypatch.setattr(comparison, "write_plot", plot.write_plot)
    assert "Warning: No row has a partner" in compare("--tolerance", "mz=1ppm", "--one_to_one").stderr
    assert [value for _, value in written("stats")[1:4]] == ["0.0", "", ""]


def test_calibration_adds_columns_and_leaves_the_differences_as_measured(drawn):
    rng = np.random.default_rng(0)
    ref = pd.DataFrame({"mz": rng.uniform(400, 1200, 100), "rt": rng.uniform(0, 60, 100)})
    alt = pd.DataFrame({"mz": ref.mz * (1 + 10e-6), "rt": ref.rt - 3})
    dims, tolerances = [("m/z", "mz", "mz"), ("RT", "rt", "rt")], {"m/z": "5ppm", "rt": 0.1}
    result = run_multidim_comparison(ref, alt, dims, "out", tolerances=tolerances, calibrate=True)
    table = result.table.to_pandas()
    expected = {
        "diff_RT": 3,
        "signed_diff_RT": -3,
        "ppm_diff_m/z": 10,
        "residual_RT": 0,
        "ppm_residual_m/z": 0,
    }
    for name, value in {**expected, "calibrated_RT": alt.rt.to_numpy(), "normalized_distance": 0}.items():
        assert table[name].to_numpy() == pytest.approx(value, abs=1e-6), name
    assert result.stats["Median Correction m/z (ppm)"] == pytest.approx(10)
    curves = [axes.lines[-1].get_ydata() for axes in plot.draw(drawn[0]).axes[1:]]
    assert curves == [pytest.approx(10), pytest.approx(-3)]


def test_tables_without_a_header_go_by_column_number(compare, written):
    compare("--ref-sep", "space", ref="10 400\n30 600\n", alt="590,5;29\n", dims=["--dim", "mz,2,1"])
    assert [row[:4] for row in written()] == [
        ["column_1", "column_2", "ref_column_1", "ref_column_2"],
        ["590,5", "29", "30", "600"],
    ]


def test_a_quoted_column_name_may_hold_a_comma(compare, written):
    compare(alt='"mass, Da"\n590\n', dims=["--dim", 'mz, library mz, "mass, Da"'])
    assert written()[1][:2] == ["590", "b"]


@pytest.mark.parametrize(("options", "mark"), [([], "'"), (["--no-escape_formulas"], "")])
def test_formulas_get_an_apostrophe_and_other_text_stays(compare, written, options, mark):
    result = compare(*options, alt='@id,Exp_MZ,Exp_RT\n=1+1,400,-3\n"a\t""b""\nc",400,1e1\n')
    assert [row[:3] for row in written()] == [
        [mark + "@id", "Exp_MZ", "Exp_RT"],
        [mark + "=1+1", "400", "-3"],
        ['a\t"b"\nc', "400", "1e1"],
    ]
    assert ("2 text cell(s)" in result.stderr) == bool(mark)


def test_an_alt_column_named_like_an_added_one_is_renamed(compare, written):
    result = compare(alt="diff_mz,alt_diff_mz,Exp_MZ,Exp_RT\nmine,too,400,10\n")
    assert written()[0][:2] == ["alt_alt_diff_mz", "alt_diff_mz"]
    assert "'diff_mz' is 'alt_alt_diff_mz'" in result.stderr


@pytest.mark.parametrize(
    ("options", "files", "message"),
    [
        (["--dim", "im,IM,Exp_RT"], {}, "no column 'IM'; its columns are 'name', 'Library_MZ', 'Library_RT'"),
        (["--dim", "n,name,Exp_RT"], {}, "ref.tsv: line 2, column 'name': 'a' is not a number"),
        (["--dim", "im,IM"], {}, "--dim takes NAME,REF_COLUMN,ALT_COLUMN"),
        (["--dim", ""], {}, "--dim takes NAME,REF_COLUMN,ALT_COLUMN"),
        (["--dim", "MZ,1,1"], {}, "two dimensions are named 'mz'"),
        (["--tolerance", "20ppm"], {}, "--tolerance takes NAME=VALUE"),
        (["--tolerance", "im=1"], {}, "the dimensions are mz, rt"),
        (["--tolerance", "rt=1", "--tolerance", "rt=2"], {}, "twice"),
        (["--tolerance", "rt=1", "--tolerance", "RT=2"], {}, "twice"),
        *(
            (["--tolerance", f"rt={bad}"], {}, "a number above 0")
            for bad in ("0", "-1", "nan", "30s", "1e999")
        ),
        (["--tolerance", "mz=1e6ppm"], {}, "at most 100,000 ppm"),
        (["--calibrate"], {"dims": ["--dim", "x,2,2"]}, "needs a dimension named mz, rt or mobility"),
        (["--tolerance", "x=auto"], {"dims": ["--dim", "x,2,2"]}, "needs a dimension named"),
        (["--calibrate"], {}, "no common trend"),
        ([], {"alt": "Exp_MZ,Exp_RT\n"}, "alt.csv: has no rows"),
        ([], {"alt": "Exp_MZ,Exp_RT\nNA,1\n"}, "alt.csv: no row is complete"),
        (["--tolerance", "mz=5ppm"], {"alt": "Exp_MZ,Exp_RT\n0,1\n"}, "positive value for 'mz'"),
        (["--ref", "absent.tsv"], {}, "absent.tsv: cannot be read"),
        (["--output", "absent/out"], {}, "its folder does not exist"),
        (["--output", "./"], {}, "cannot start the names"),
    ],
)
def test_bad_input_gets_one_line_and_no_output(compare, tmp_path, options, files, message):
    result = compare(*options, **files)
    assert result.exit_code == 1
    assert message in result.stderr.splitlines()[-1]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["alt.csv", "ref.tsv"]


def test_a_late_failure_leaves_earlier_outputs_as_they_were(compare, tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    compare()
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr(comparison, "write_plot", full_disk)
    with pytest.raises(ResourceError, match="disk is full"):
        run_multidim_comparison("ref.tsv", "ref.tsv", [("mz", 2, 2)], "out")
    with pytest.raises(OptionError, match="is an input"):
        run_multidim_comparison("ref.tsv", "out_table.tsv", [("mz", 2, 2)], "out")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("library", ["pandas", "pyarrow", "polars"])
def test_frames_keep_64_bit_ids_beside_unmatched_rows(library, written):
    module = pytest.importorskip(library)
    frame = module.table if library == "pyarrow" else module.DataFrame
    ref = frame({"id": [2**63 - 1, 2**53 + 1], "x": [1, 5], "y": ["1.5", "2.5"], "s": ["=a", None]})
    alt = frame({"x": [4.0, None, 0.0], "y": [2.5, 2.0, float("inf")]})
    result = run_multidim_comparison(ref, alt, XY, "out")
    assert result.ref_rows.tolist() == [1, -1, -1]
    assert result.table["ref_id"].to_pylist() == [2**53 + 1, None, None]
    assert [row[2] for row in written()] == ["ref_id", "9007199254740993", "", ""]
    assert result.stats["Total Euclidean Distance"] == 0.5


def test_awkward_pandas_columns_come_through(written):
    columns = {0: [1.0, 2.0], "mixed": [1, "b"], "huge": [2**70, None], "kind": pd.Categorical(["=u", "v"])}
    frame = pd.DataFrame({**columns, "half": np.float16([0.5, 1])}, index=pd.Index(["p", "q"], name="key"))
    run_multidim_comparison(frame, frame, [("x", 0, 0)], "out")
    assert [row[:6] for row in written()] == [
        ["key", "0", "mixed", "huge", "kind", "half"],
        ["p", "1.0", "1", str(2**70), "'=u", "0.5"],
        ["q", "2.0", "b", "", "v", "1.0"],
    ]


@pytest.mark.parametrize(
    ("frame", "dims", "error", "message"),
    [
        (pa.table({"x": [1], "z": [1]}), XY, InputError, "ref_data: has no column 'y'; .* are 'x', 'z'"),
        (pa.table([[1], [2]], ["x", "x"]), XY, InputError, "has more than one column 'x'"),
        (pa.table({"x": ["1", "one"]}), XY, InputError, "row 2, column 'x': 'one' is not a number"),
        (pa.table({"x": [[1]]}), XY, InputError, "holds list"),
        ([1, 2], XY, OptionError, "not list"),
        (pa.table({"x": [1]}), XY[0], OptionError, "a dimension is a name"),
        (pa.table({"x": [1]}), [], OptionError, "at least one dimension"),
    ],
)
def test_bad_frames_are_named(frame, dims, error, message):
    with pytest.raises(error, match=message):
        run_multidim_comparison(frame, frame, dims, "out")


def test_the_plot_has_green_circles_blue_triangles_and_a_line_for_each_pair(compare, drawn):
    compare()
    lines, _, _, circles, triangles = plot.draw(drawn[0]).axes[0].lines
    assert lines.get_xydata()[[0, 1, 3, 4]].tolist() == [[600, 30], [570, 34], [400, 10], [400.004, 10]]
    assert (circles.get_marker(), np.argmax(to_rgb(circles.get_color()))) == ("o", 1)
    assert (triangles.get_marker(), np.argmax(to_rgb(triangles.get_color()))) == ("^", 2)
    assert triangles.get_xydata().tolist() == [[570, 34], [400.004, 10]]


def test_a_large_table_in_one_oddly_named_dimension_is_drawn_as_a_sample(drawn, tmp_path):
    table = pa.table({"x": np.arange(12_000)})
    run_multidim_comparison(table, table, [(r"$\oops$ 质量", "x", "x")], "out")
    assert "12,000 pairs" in (title := plot.draw(drawn[0]).get_suptitle()) and "sample of 10,000" in title
    plot.write_plot(drawn[0], tmp_path / "plot.png")
    assert imread(tmp_path / "plot.png").std() > 0.05


@needs_real_data
def test_lipids_match_exactly_the_rows_that_have_a_partner():
    paths = [REAL / "tables" / f"lipids_{side}.csv" for side in ("ref", "alt")]
    ref, alt = (np.loadtxt(path, delimiter=",") for path in paths)
    close = [(abs(rt - ref[:, 0]) <= 0.5) & (abs(mz / ref[:, 1] - 1) <= 20e-6) for rt, mz, _ in alt]
    dims, tolerances = [("rt", 1, 1), ("mz", 2, 2)], {"mz": "20ppm", "rt": 0.5}
    rows = run_multidim_comparison(*paths, dims, "out", tolerances=tolerances).ref_rows
    assert [row >= 0 and near[row] for row, near in zip(rows, close, strict=True)] == [*map(np.any, close)]
    assert np.mean(rows >= 0) == pytest.approx(0.43, abs=0.005)


@needs_real_data
@pytest.mark.parametrize(("mz", "rt", "calibrate"), [("10ppm", 180, False), ("auto", "auto", True)])
def test_bsa_features_of_equal_sequence_and_charge_are_paired(mz, rt, calibrate):
    ref, alt = (pd.read_csv(REAL / "tables" / f"bsa{i}.tsv", sep="\t") for i in (1, 2))
    dims, identity = [("mz", "mz", "mz"), ("rt", "rt", "rt")], ["sequence", "charge"]
    result = run_multidim_comparison(
        ref, alt, dims, "out", tolerances={"mz": mz, "rt": rt}, calibrate=calibrate
    )
    shared = result.table.to_pandas().merge(ref[identity].dropna().drop_duplicates())
    assert len(shared) == 8
    assert shared[["ref_sequence", "ref_charge"]].to_numpy().tolist() == shared[identity].to_numpy().tolist()


def test_a_real_process_prints_only_our_log(tmp_path):
    ref, alt, out = tmp_path / "ref.tsv", tmp_path / "alt.csv", tmp_path / "out"
    ref.write_text(REF)
    alt.write_text(ALT)
    options = [
        "--ref",
        ref,
        "--alt",
        alt,
        *DIMS,
        "--tolerance",
        "mz=20ppm",
        "--calibration_degree",
        "1",
        "--output",
        out,
    ]
    done = subprocess.run(
        [sys.executable, "-m", "pyprophet_alignexport", "compare", *options],
        capture_output=True,
        text=True,
        cwd=ROOT,
    )
    assert (done.returncode, done.stdout) == (0, "")
    assert done.stderr.splitlines() == [
        "Warning: --calibration_degree is not used without --calibrate or an automatic --tolerance.",
        f"Warning: {alt}: 1 row(s) have no positive value for 'mz', and stay unmatched.",
        "mz: tolerance 20 ppm.",
        "rt: z-scored.",
        "Matched 1 of 3 alt rows to 1 of 2 reference rows.",
        f"Wrote {out}_table.tsv, {out}_stats.tsv, {out}_plot.png.",
    ]


def test_the_calibrations_settings_reach_the_last_fit(drawn):
    rng = np.random.default_rng(0)
    ref = pa.table({"mz": rng.uniform(400, 1200, 300), "rt": rng.uniform(0, 3600, 300)})
    alt = pa.table({"mz": ref["mz"], "rt": ref["rt"].to_numpy() + rng.normal(30, 2, 300)})
    settings = {"calibration_kernels": 3, "calibration_degree": 1, "calibration_spacing": "uniform"}
    run_multidim_comparison(ref, alt, [("mz",) * 3, ("rt",) * 3], "out", calibrate=True, **settings)
    fits = drawn[0].calibrations.values()
    assert [(fit.n_kernels_, fit.degree_, fit.spacing) for fit in fits] == [(3, 1, "uniform")] * 2


@pytest.mark.parametrize(
    ("fault", "advice"),
    [
        (duckdb.OutOfMemoryException("Out of Memory Error"), "give the job more memory"),
        (duckdb.IOException("No space left on device"), "the temporary folder (TMPDIR)"),
        (pa.ArrowMemoryError("malloc failed"), "not enough memory for both tables"),
    ],
)
def test_a_lack_of_memory_or_disk_names_no_option_that_compare_lacks(compare, monkeypatch, fault, advice):
    def fail(*arguments, **options):
        raise fault

    monkeypatch.setattr(arrow, "write_sheet", fail)
    result = compare()
    error = result.stderr.splitlines()[-1]
    assert result.exit_code == 1
    assert advice in error and "--" not in error
