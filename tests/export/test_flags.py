"""The runs that an export's summary flags, and the check of its recovered values."""

import gzip
import json
import re

import numpy as np
import pyarrow.parquet as pq
import pytest

from pyprophet_alignexport.core.arrays import row_quantile
from pyprophet_alignexport.export.diagnostics.agreement import ColumnComparer
from pyprophet_alignexport.export.diagnostics.grid import Sample
from pyprophet_alignexport.export.report.confirmation import Check, Tally, check_recovery
from tests.places import REAL, ROOT, needs_real_data
from tests.tools import OSW, RUN_IDS, RUN_NAMES, edit_osw, export, run, small_osw

RUNS = range(1, 7)


def study(folder, intensity=lambda run, precursor: 1, qvalue=lambda run, precursor: 0.01, links=None):
    """Six runs of 60 precursors, which agree within 5%. `intensity` gives a further factor."""
    noise = np.random.default_rng(0).uniform(0.95, 1.05, (7, 61))
    features = [
        (100 * p + run, run, p, qvalue(run, p), 100 * p * noise[run, p] * intensity(run, p))
        for p in range(1, 61)
        for run in RUNS
    ]
    return small_osw(folder / "a.osw", features, links=links)


def design(folder, **columns):
    rows = [["Filename", *columns], *zip((f"r{run}" for run in RUNS), *columns.values(), strict=True)]
    (folder / "design.tsv").write_text("".join("\t".join(row) + "\n" for row in rows))
    return "--design", folder / "design.tsv"


def flags(folder, path, *arguments, command="matrix"):
    export(command, "--in", path, "--out", folder / "out.tsv", "--summary", folder / "s.json", *arguments)
    runs = json.loads((folder / "s.json").read_text())["runs"]
    return {run["filename"]: run["flags"] for run in runs if run["flags"]}


def unzipped(folder, name):
    (folder / "data.osw").write_bytes(gzip.decompress((REAL / name).read_bytes()))
    return folder / "data.osw"


@pytest.mark.parametrize(("found", "expected"), [(30, {}), (28, {"r6": ["few_identifications"]})])
def test_few_identifications(found, expected, tmp_path):
    """The other runs have 60 each, so the limit is 60 - 4 sqrt(60) = 29."""
    path = study(tmp_path, qvalue=lambda run, p: 0.5 if run == 6 and p > found else 0.01)
    assert flags(tmp_path, path) == flags(tmp_path, path, command="tsv") == expected


def test_a_run_is_compared_only_within_its_fraction(tmp_path):
    path = study(tmp_path, qvalue=lambda run, p: 0.01 if (run > 4) == (p > 50) else 0.5)
    assert set(flags(tmp_path, path)) == {"r5", "r6"}
    assert flags(tmp_path, path, *design(tmp_path, Fraction="111122")) == {}


@pytest.mark.parametrize(("weak", "expected"), [(30, {}), (31, {"r6": ["mostly_recovered"]})])
def test_mostly_recovered(weak, expected, tmp_path):
    links = [(100 * p + 6, 100 * p + 1, p, 1, 0.01, 0.01) for p in range(1, 61)]
    path = study(tmp_path, qvalue=lambda run, p: 0.5 if run > 3 and p <= weak else 0.01, links=links)
    assert flags(tmp_path, path) == expected


def test_recovery_is_no_flag_where_the_usual_run_has_as_much(tmp_path):
    links = [(100 * p + run, 100 * p + 1, p, 1, 0.01, 0.01) for p in range(1, 61) for run in RUNS[1:]]
    path = study(tmp_path, qvalue=lambda run, p: 0.5 if run > 1 and p <= 35 else 0.01, links=links)
    assert flags(tmp_path, path) == {}


@pytest.mark.parametrize("method", ["ratio", "local", "median", "quantile"])
def test_a_large_factor(method, tmp_path):
    path = study(tmp_path, intensity=lambda run, p: {1: 2.5, 2: 0.25, 3: 4}.get(run, 1))
    found = flags(tmp_path, path, "--level", "precursor", "--normalization", method)
    assert found == {"r2": ["large_normalization_factor"], "r3": ["large_normalization_factor"]}
    factors = json.loads((tmp_path / "s.json").read_text())["quantities"]["normalization"]["factors"]
    assert factors["2"] / factors["3"] == pytest.approx(16, rel=0.05)


def test_poor_agreement_is_scatter_and_not_a_shift(tmp_path):
    path = study(tmp_path, intensity=lambda run, p: {2: 10, 3: 2 ** (p % 3)}.get(run, 1))
    assert flags(tmp_path, path) == {"r3": ["poor_agreement"]}


def test_a_design_shows_a_swap_of_two_samples(tmp_path):
    path = study(tmp_path, intensity=lambda run, p: 2 ** (p % 3) if run > 3 else 1)
    assert flags(tmp_path, path) == flags(tmp_path, path, *design(tmp_path, Condition="AAABBB")) == {}
    assert set(flags(tmp_path, path, *design(tmp_path, Condition="AABABB"))) == {"r3", "r4"}


@needs_real_data
def test_the_emptiest_runs_of_the_dilution_series_are_flagged(tmp_path):
    """Its first three dilutions have 7 to 26 confident peak groups, and the last has 330."""
    found = flags(tmp_path, unzipped(tmp_path, "sgs/human.osw.gz"), "--align")
    assert {name[-11:-8] for name in found} == {"001", "002", "003"} and len(found) == 9
    assert all("few_identifications" in reasons for reasons in found.values())
    assert all("poor_alignment" in reasons for name, reasons in found.items() if "_003_" not in name)


def test_a_run_that_cannot_be_aligned_is_flagged(tmp_path):
    run("example", tmp_path)
    path = edit_osw(
        tmp_path / "data.osw",
        """UPDATE SCORE_MS2 SET QVALUE = 0.5 WHERE FEATURE_ID IN (
            SELECT FEATURE.ID FROM FEATURE JOIN RUN ON RUN.ID = RUN_ID WHERE FILENAME LIKE '%treated_2%');
        UPDATE FEATURE SET NORM_RT = NULL""",
    )
    [(name, reasons)] = flags(tmp_path, path, "--align").items()
    assert "treated_2" in name and reasons == ["few_identifications", "poor_alignment"]


def test_a_stored_alignment_names_its_doubtful_runs(tmp_path):
    links = pq.read_table(ROOT / "tests/stored/alignment_v1.parquet")
    record = json.loads(links.schema.metadata[b"pyprophet_alignexport"])
    record["settings"]["doubtful_run_ids"] = [str(RUN_IDS[1])]
    pq.write_table(
        links.replace_schema_metadata({"pyprophet_alignexport": json.dumps(record)}), tmp_path / "l.parquet"
    )
    assert flags(tmp_path, OSW, "--alignment", tmp_path / "l.parquet") == {RUN_NAMES[1]: ["poor_alignment"]}


@needs_real_data
@pytest.mark.parametrize("name", ["spyo", "bruderer"])
def test_good_studies_have_no_flags(name, tmp_path):
    assert flags(tmp_path, unzipped(tmp_path, f"ratios/{name}.osw.gz")) == {}


def with_gaps(rows, columns):
    random = np.random.default_rng(1)
    values = random.normal(20, 2, (rows, 1)) + random.normal(0, 0.5, (rows, columns))
    return np.where(random.random(values.shape) < 0.3, np.nan, values)


def test_pairs_of_runs_have_the_statistics_of_their_shared_values():
    values = with_gaps(200, 4)
    pairs = ColumnComparer(values).pairs(slice(1, 3))
    first, second = values[~np.isnan(values[:, [1, 3]]).any(axis=1)][:, [1, 3]].T
    assert pairs.shared[0, 3] == len(first)
    assert pairs.distance[0, 3] == pytest.approx(np.std(first - second), rel=1e-4)
    assert pairs.correlation[0, 3] == pytest.approx(np.corrcoef(first, second)[0, 1], rel=1e-4)


def test_quantiles_are_numpys():
    values = with_gaps(50, 12)
    np.testing.assert_allclose(row_quantile(values, 0.25), np.nanquantile(values, 0.25, axis=1))
    assert np.isnan(row_quantile(np.full((1, 3), np.nan), 0.5)).all()


def test_recovered_values_are_held_against_replicates_and_proteins():
    """100 proteins of three precursors, in two conditions of three runs. The first run is twice as intense.

    Half of the proteins are eightfold up in B. In the first run, each protein's first precursor is recovered:
    60 with the right value, 25 with four times that, and 15 where A has no other value of the protein.
    """
    protein = np.repeat(np.arange(100), 3)
    log2 = 10 + np.arange(300)[:, None] % 7 + np.outer(protein % 2, [0, 0, 0, 3, 3, 3]) + np.eye(6)[0]
    recovered = np.zeros(log2.shape, bool)
    recovered[::3, 0] = True
    log2[180:255:3, 0] += 2
    log2[255:, :3] = np.where(recovered[255:, :3], log2[255:, :3], np.nan)
    peps = np.where(protein < 60, 0.05, 0.5)[:, None] * recovered
    sample = Sample(protein, log2, log2, recovered, peps)
    checks = check_recovery(sample, list("AAABBB"), [""] * 6)
    assert [check.against for check in checks] == ["replicates", "protein"]
    for check in checks:
        assert check.recovered == (100, 60, 15, pytest.approx(1))
        assert [tally.confirmed for tally in check.by_pep.values()] == [60, 0]
        assert check.base.share > 0.95
        assert check.verdict == "falls short"


@pytest.mark.parametrize(
    ("values", "share", "verdict"),
    [(25, 0.68, "unclear"), (2500, 0.68, "falls short"), (10**6, 0.76, "passes")],
)
def test_a_shortfall_must_be_both_notable_and_beyond_chance(values, share, verdict):
    base, recovered = (Tally(values, round(each * values), 0, 1) for each in (0.8, share))
    assert Check("protein", base, recovered, {}).verdict == verdict


@needs_real_data
def test_the_check_tells_few_false_recoveries_from_many(tmp_path):
    """By the truth, about 5% of the first export's recovered features are false, and 25% of the second's."""
    path, links, report = (
        unzipped(tmp_path, "plasma/seed11.osw.gz"),
        tmp_path / "l.parquet",
        tmp_path / "r.html",
    )
    run("align", "--in", path, "--out", links)
    pages = []
    for cut in (0.05, 1):
        options = ("--alignment", links, "--max_alignment_qvalue", cut, "--no-peptide", "--no-protein")
        export("matrix", "--in", path, *options, "--out", tmp_path / "m.tsv", "--report", report)
        pages.append(report.read_text())
    strict, loose = (int(re.search(r"confirm (\d+)% of the recovered", page)[1]) for page in pages)
    assert strict >= loose + 5
    assert ["recovered values fall short" in page for page in pages] == [False, True]
