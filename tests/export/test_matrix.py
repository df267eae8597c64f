import numpy as np
import pandas as pd
import pytest

from pyprophet_alignexport import InputError
from pyprophet_alignexport.export.formats import matrix as module
from tests.places import REAL, needs_real_data
from tests.tools import (
    OSW,
    RUN_NAMES,
    assert_same,
    bent,
    edit_osw,
    export,
    matrix,
    numbers,
    read_text,
    refusal,
    small_osw,
    table,
)

NAN = np.nan


@pytest.fixture
def partly_recovered(tmp_path):
    """Peptide 0 has the precursors 1 and 2, peptide 1 has 11. The features 4 and 6 are recovered."""
    features = [
        (1, 1, 1, 0.01, 100),
        (2, 2, 1, 0.01, 200),
        (3, 1, 2, 0.01, 10),
        (4, 2, 2, 0.2, 20),
        (5, 1, 11, 0.01, 1000),
        (6, 2, 11, 0.2, 2000),
        (7, 3, 11, 0.01, 0),
    ]
    return small_osw(tmp_path / "a.osw", features, links=[(4, 3, 1, 1, 0.1, 0.1), (6, 5, 1, 1, 0.1, 0.1)])


@pytest.mark.parametrize(
    ("arguments", "values", "shares"),
    [
        (
            ["--level", "precursor"],
            [[100, 200, NAN], [10, 20, NAN], [1000, 2000, 0]],
            [[0, 0, NAN], [0, 1, NAN], [0, 1, 0]],
        ),
        ([], [[55, 110, NAN], [1000, 2000, 0]], [[0, 1 / 2, NAN], [0, 1, 0]]),
        (["--top_n", 1], [[100, 200, NAN], [1000, 2000, 0]], [[0, 0, NAN], [0, 1, 0]]),
        (["--level", "protein"], [[527.5, 1055, 0]], [[0, 2 / 3, 0]]),
        # Every ion doubles, and the geometric mean of the six values is 100 sqrt(2).
        (["--level", "protein", "--method", "maxlfq"], [[100, 200, NAN]], [[0, 2 / 3, NAN]]),
        (["--min_run_fraction", 0.7], [[1000, 2000, 0]], [[0, 1, 0]]),
    ],
)
def test_values_and_recovered_shares(partly_recovered, arguments, values, shares, tmp_path):
    out = tmp_path / "shares.tsv"
    result = read_text(
        export("matrix", "--in", partly_recovered, "--out", "-", "--recovered_out", out, *arguments)
    )
    np.testing.assert_allclose(result.iloc[:, -3:], values)
    np.testing.assert_allclose(read_text(out).iloc[:, -3:], shares)
    assert_same(read_text(out).iloc[:, :-3], result.iloc[:, :-3])


def test_a_run_with_a_median_of_zero_cannot_be_normalised(partly_recovered):
    with pytest.raises(InputError, match="median intensity of r3 is 0"):
        matrix(partly_recovered, normalization="median")


def test_min_run_fraction_is_inclusive_and_says_what_would_pass(tmp_path):
    path = small_osw(tmp_path / "a.osw", [(i, i, 1, 0.01 if i < 7 else 0.5, 1) for i in range(10)])
    assert len(matrix(path, min_run_fraction=0.7)) == 1
    assert refusal("export", "matrix", "--in", path, "--min_run_fraction", 0.8).endswith(
        "--min_run_fraction 0.7"
    )


@needs_real_data
def test_maxlfq_matches_iq_from_an_osw(tmp_path):
    ions = pd.read_csv(REAL / "maxlfq" / "ions.tsv", sep="\t", float_precision="round_trip")
    expected = pd.read_csv(REAL / "maxlfq" / "expected_log2.tsv", sep="\t")
    run_codes, runs = pd.factorize(ions["run"])
    peptides, keys = pd.factorize(pd.MultiIndex.from_frame(ions[["protein", "ion"]]))
    cells = zip(run_codes.tolist(), peptides.tolist(), ions["intensity"], strict=True)
    features = [(i, run, 10 * peptide, 0.01, value) for i, (run, peptide, value) in enumerate(cells)]
    path = small_osw(tmp_path / "a.osw", features, proteins={i: [key[0]] for i, key in enumerate(keys)})
    result = export("matrix", "--in", path, "--out", "-", "--level", "protein", "--method", "maxlfq")
    ours = read_text(result).set_index("ProteinName").rename(columns={f"r{i}": n for i, n in enumerate(runs)})
    expected = expected.set_index("protein")
    np.testing.assert_allclose(np.log2(ours.loc[expected.index, runs]), expected[runs], atol=1e-8, rtol=0)
    assert f"MaxLFQ: {expected['disconnected'].astype(bool).sum()} row(s) have disconnected" in result.stderr


def test_maxlfq_on_fragments_takes_the_median_ratio_of_the_tables_areas():
    rows = table(OSW, best_peak_only=True).query("Sequence == 'TEXTPEPTIDEK'")
    logs = np.log2([numbers(cell) for cell in rows["aggr_Peak_Area"]])
    # With every pair of runs compared, least squares gives each run the mean of its ratios to all.
    expected = np.median(logs[:, None] - logs[None, :], axis=2).mean(axis=1) + logs.mean()
    result = matrix(OSW, method="maxlfq", ions="fragment").query("Sequence == 'TEXTPEPTIDEK'")
    np.testing.assert_allclose(np.log2(result[RUN_NAMES].to_numpy()[0]), expected)


@pytest.mark.parametrize("layout", ["osw", "oswpq"])
def test_run_names_that_look_like_other_things(layout, tmp_path):
    new = "CASE substr(FILENAME, 10, 1) WHEN '1' THEN 'Sequence' WHEN '2' THEN 'sequence' ELSE 'C:\\d\\a\"''' END"
    path = bent(
        layout,
        tmp_path,
        osw=f"UPDATE RUN SET FILENAME = {new}",
        rows=f"SELECT * REPLACE ({new} AS FILENAME) FROM t",
    )
    names = dict(zip(RUN_NAMES, ["Sequence_-6702192514211655569", "sequence", "C:\\d\\a\"'"], strict=True))
    result = read_text(export("matrix", "--in", path, "--out", "-"))
    assert list(result)[2:] == sorted(names.values())
    assert_same(result, matrix(OSW).rename(columns=names), result.columns)


def test_small_molecules_are_recovered_and_give_a_precursor_matrix(tmp_path):
    path = small_osw(
        tmp_path / "a.osw", [(1, 1, 1, 0.01, 5), (2, 2, 1, 0.2, 6)], links=[(2, 1, 1, 1, 0.1, 0.1)]
    )
    edit_osw(
        path,
        """DELETE FROM PRECURSOR_PEPTIDE_MAPPING;
        CREATE TABLE PRECURSOR_COMPOUND_MAPPING AS SELECT 1 PRECURSOR_ID, 4 COMPOUND_ID;
        CREATE TABLE COMPOUND AS SELECT 4 ID, 'Urea' COMPOUND_NAME, 'CH4N2O' SUM_FORMULA, '[M+H]+' ADDUCTS""",
    )
    assert table(path)[["compound_name", "from_alignment"]].values.tolist() == [["Urea", 0], ["Urea", 1]]
    assert matrix(path).values.tolist() == [[1, "CH4N2O", "Urea", "[M+H]+", 5, 6]]
    assert "only --level precursor" in refusal("export", "matrix", "--in", path, "--level", "protein")


def test_too_many_runs_are_refused_before_the_work(tmp_path):
    runs = f"""WITH RECURSIVE n(i) AS (VALUES (1) UNION ALL SELECT i + 1 FROM n WHERE i < {module.MAX_RUNS})
        INSERT INTO RUN SELECT i, 'r' || i FROM n"""
    assert "at most 10,000" in refusal("export", "matrix", "--in", bent("osw", tmp_path, osw=runs))
