import re
from html.parser import HTMLParser

import pytest

from pyprophet_alignexport import ExportConfig
from pyprophet_alignexport.export.report.evidence import gather
from pyprophet_alignexport.export.selection import Needs, select
from pyprophet_alignexport.export.thresholds import yields
from pyprophet_alignexport.results.registry import open_layout
from tests.tools import OSW, bent, edit_osw, export, small_osw, table


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data + " "


def test_the_page_is_self_contained_escaped_and_right(tmp_path, clean):
    name = "<script>alert(1)</script> & $x_$"
    path = bent("osw", tmp_path, osw=f"UPDATE RUN SET FILENAME = '{name}' WHERE FILENAME LIKE '%1.mzML'")
    reported = export("tsv", "--in", path, "--out", "-", "--report", tmp_path / "r.html").stdout
    assert reported == export("tsv", "--in", path, "--out", "-").stdout
    page = Page(tmp_path / "r.html")
    assert name in page.text and "script" not in page.tags
    assert len(page.sources) == 5 and all(source.startswith("data:image/png") for source in page.sources)
    recovered = clean.query("from_alignment == 1")
    assert f"added {len(recovered)} features to {len(clean) - len(recovered)} base" in page.text
    assert f"about {recovered['alignment_pep'].sum():.1f} of the recovered" in page.text
    assert re.search(r"max_alignment_pep\s+0.7", page.text)


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        (["matrix", "--no-use_alignment"], "No alignment was used"),
        (["tsv", "--max_rs_peakgroup_qvalue", 0], "Nothing was recovered"),
    ],
)
def test_a_report_without_recovery(arguments, text, tmp_path):
    export(*arguments, "--in", OSW, "--out", "-", "--report", tmp_path / "r.html")
    assert text in Page(tmp_path / "r.html").text


def test_time_deviations_leave_out_the_runs_drift(tmp_path):
    """Each run is 50 s later than the last. The one recovered feature is a further 7 s late."""
    features = [(10 * p + run, run, p, 0.01, 100) for p in range(1, 6) for run in (1, 2, 3)]
    features += [(61, 1, 6, 0.01, 100), (62, 2, 6, 0.2, 10), (63, 3, 6, 0.01, 100)]
    path = small_osw(
        tmp_path / "a.osw", features, links=[(62, 61, 1, 1, 0.25, 0.1), (62, 61, 1, -1, 0.9, 0.9)]
    )
    edit_osw(path, "UPDATE FEATURE SET EXP_RT = 1000 * PRECURSOR_ID + 50 * RUN_ID + 7 * (ID = 62)")
    with open_layout(path, ExportConfig()) as layout:
        evidence = gather(select(layout, ExportConfig(), layout.find_alignment(), Needs()))
    assert evidence.deviation.medians == (0, 7)
    assert evidence.log_intensity.medians == (2, 1)
    assert evidence.completeness == ([0, 0, 1, 5], [0, 0, 0, 6])
    assert (evidence.links.targets_passing, evidence.links.decoys_passing) == (1, 0)
    by_threshold = {row.threshold: (row.exported, row.expected_false) for row in evidence.yields}
    assert (by_threshold[0.24], by_threshold[0.26]) == ((0, 0), (1, 0.25))


def test_the_curve_of_best_peaks_is_what_exports_give():
    with open_layout(OSW, ExportConfig()) as layout:
        curve = yields(layout, ExportConfig(), layout.find_alignment(), Needs(best_only=True), [0.01, 0.3, 1])
    for row in curve:
        recovered = table(OSW, max_alignment_pep=row.threshold, best_peak_only=True).query(
            "from_alignment == 1"
        )
        assert (row.exported, row.expected_false) == (
            len(recovered),
            pytest.approx(recovered["alignment_pep"].sum()),
        )
