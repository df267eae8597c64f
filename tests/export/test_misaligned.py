"""`--drop_misaligned`, on links that are written by hand."""

import json

import pyarrow
import pyarrow.parquet
import pytest

from tests.places import REAL, needs_real_data
from tests.studies import values
from tests.tools import export, matrix, small_osw, table

# (id, run, precursor, q-value, intensity). The precursors 11, 21 and 31 are confident and linked in the runs 1 to 3.
FEATURES = [
    *[(100 * p + run, run, p, 0.001, 10) for p in (11, 21, 31) for run in (1, 2, 3)],
    (4101, 1, 41, 0.001, 10),
    (4102, 2, 41, 0.001, 10),
    (4103, 3, 41, 0.001, 999),  # Confident, and linked to nothing.
    (4113, 3, 41, 0.3, 9),  # The right peak beside it.
    (4104, 4, 41, 0.001, 888),  # In a run that has no link at all.
    (5101, 1, 51, 0.001, 10),  # A precursor without links.
    (5102, 2, 51, 0.001, 10),
]
# (feature, reference, alignment id, label, PEP, q-value)
LINKS = [
    *[(100 * p + run, 100 * p + 1, 1, 1, 0.01, 0.01) for p in (11, 21, 31) for run in (2, 3)],
    (4102, 4101, 1, 1, 0.9, 0.5),  # A weak link still shows that the peak is at the right time.
    (4113, 4101, 1, 1, 0.01, 0.01),
    (4103, 4101, 1, -1, 0.01, 0.01),  # A decoy link shows nothing.
]


def dropped(path, **options):
    return set(table(path, **options)["id"]) - set(table(path, drop_misaligned=True, **options)["id"])


def our_links(path, links, doubtful):
    names = ("FEATURE_ID", "REFERENCE_FEATURE_ID", "ALIGNMENT_ID", "DECOY", "PEP", "QVALUE")
    record = {"format_version": 1, "settings": {"doubtful_run_ids": doubtful}}
    rows = pyarrow.table(dict(zip(names, zip(*links, strict=True), strict=True)))
    pyarrow.parquet.write_table(
        rows.replace_schema_metadata({"pyprophet_alignexport": json.dumps(record)}), path
    )
    return path


def test_the_contradicted_peak_goes_and_the_right_link_takes_its_place(tmp_path):
    path = small_osw(tmp_path / "a.osw", FEATURES, links=LINKS)
    assert dropped(path) == {4103}
    assert values(matrix(path, level="precursor"), 4)[3] == [10, 10, 999, 888]
    assert values(matrix(path, level="precursor", drop_misaligned=True), 4)[3] == [10, 10, 9, 888]


def test_it_is_a_step_of_the_funnel(tmp_path):
    path, summary = small_osw(tmp_path / "a.osw", FEATURES, links=LINKS), tmp_path / "summary.json"
    log = export("tsv", "--in", path, "--drop_misaligned", "--summary", summary).stderr
    assert "1  removed: contradicted by the alignment" in log and "did not judge 1 run(s)" in log
    removed = json.loads(summary.read_text())["funnel"]["removed"]
    assert {"filter": "drop_misaligned", "base": 1, "recovered": 0} in removed


@pytest.mark.parametrize(("doubtful", "expected"), [([], {4103}), (["3"], set())])
def test_a_run_with_a_doubtful_curve_is_not_judged(tmp_path, doubtful, expected):
    links = our_links(tmp_path / "links.parquet", LINKS, doubtful)
    assert dropped(small_osw(tmp_path / "a.osw", FEATURES), alignment=links) == expected


def test_without_a_record_of_the_curves_a_run_that_mostly_disagrees_is_not_judged(tmp_path):
    links = [link for link in LINKS if link[0] not in (2103, 3103)]
    assert dropped(small_osw(tmp_path / "a.osw", FEATURES, links=links)) == set()


def test_links_in_one_group_of_runs_say_nothing_of_another(tmp_path):
    features = [*FEATURES, (1104, 4, 11, 0.001, 10), (1105, 5, 11, 0.001, 10)]
    links = our_links(tmp_path / "links.parquet", [*LINKS, (1105, 1104, 2, 1, 0.01, 0.01)], [])
    assert dropped(small_osw(tmp_path / "a.osw", features), alignment=links) == {4103}


def test_without_an_alignment_it_warns(tmp_path):
    log = export("tsv", "--in", small_osw(tmp_path / "a.osw", FEATURES), "--drop_misaligned").stderr
    assert "Warning" in next(line for line in log.splitlines() if "--drop_misaligned cannot apply" in line)


@needs_real_data
def test_arycals_links_contradict_few_confident_peaks_alike_in_every_layout():
    found = [dropped(REAL / f"strep/strep_aligned.{layout}") for layout in ("osw", "parquet", "oswpqd")]
    assert found[0] == found[1] == found[2] and len(found[0]) < 0.1 * 650
