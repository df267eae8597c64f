import re
import shutil
from html.parser import HTMLParser

import pytest

from pyprophet_alignexport import ExportConfig, align_runs
from pyprophet_alignexport.export.report.link_scores import link_scores
from pyprophet_alignexport.export.select.admitted import Needs
from pyprophet_alignexport.export.select.selection import select
from pyprophet_alignexport.results.registry import open_layout
from tests.places import REAL, ROOT, needs_real_data
from tests.tools import OSW, bent, export, fixture, small_osw, table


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
    assert "svg" in page.tags and not page.sources
    recovered = clean.query("from_alignment == 1")
    assert f"added {len(recovered)} features to {len(clean) - len(recovered)} base" in page.text
    assert f"about {recovered['alignment_pep'].sum():.1f} of them are the wrong peak" in page.text
    assert re.search(r"max_alignment_pep\s+0.7", page.text)
    assert "These links are in ARYCAL's format" in page.text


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


def links_of(path):
    config = ExportConfig()
    with open_layout(path, config) as layout:
        alignment = layout.find_alignment()
        return link_scores(select(layout, config, alignment, Needs()), alignment)


def four_weak_features(folder):
    """Their PEPs are 0.1, 0.2, 0.4 and 0.8, and their q-values 0.02, 0.04, 0.09 and 0.6."""
    features = [
        (10 * p + run, run, p, 0.01 if run == 1 else 0.5, 100) for p in (1, 2, 3, 4) for run in (1, 2)
    ]
    scores = [(0.1, 0.02), (0.2, 0.04), (0.4, 0.09), (0.8, 0.6)]
    links = [(10 * p + 2, 10 * p + 1, 1, 1, *score) for p, score in enumerate(scores, 1)]
    decoys = [(-1, 10 * p + 1, 1, -1, pep, 0.5) for p, pep in enumerate([0.3, 0.9, 0.9, 0.9], 1)]
    return small_osw(folder / "a.osw", features, links=links + decoys)


def test_each_decoy_without_a_feature_counts_once(tmp_path):
    links = links_of(four_weak_features(tmp_path))
    assert (links.targets, links.targets_passing, links.decoys, links.decoys_passing) == (4, 3, 4, 1)


@needs_real_data
@pytest.mark.parametrize(
    ("name", "count"), [("random_regions.osw", 887), ("star.osw", 859), ("star_converted.oswpq", 859)]
)
def test_all_of_arycals_decoys_are_counted(name, count):
    links = links_of(REAL / "arycal" / name)
    assert (links.targets, links.decoys) == (count, count)


def test_the_maker_of_the_links_is_known(tmp_path):
    def maker(path):
        with open_layout(path, ExportConfig()) as layout:
            return layout.find_alignment().maker

    assert [maker(path) for path in (OSW, fixture("oswpq"), four_weak_features(tmp_path))] == [
        "arycal",
        "arycal",
        "unknown",
    ]
    ours = shutil.copyfile(OSW, tmp_path / "ours.osw")
    align_runs(ours, in_place=True, force=True)
    assert maker(ours) == "alignexport"


def test_a_report_of_our_links_under_a_qvalue_cut(tmp_path):
    links, report = ROOT / "tests" / "stored" / "alignment_v1.parquet", tmp_path / "r.html"
    export(
        "tsv",
        "--in",
        OSW,
        "--alignment",
        links,
        "--max_alignment_qvalue",
        0.2,
        "--out",
        "-",
        "--report",
        report,
    )
    text = Page(report).text
    assert "made by alignexport" in text and "pyprophet score" not in text
    recovered = table(OSW, alignment=links, max_alignment_qvalue=0.2).query("from_alignment == 1")
    assert len(recovered) > 0
    assert f"Recovery added {len(recovered)} features" in text


def test_too_many_false_recoveries_get_the_logs_advice(tmp_path):
    """PEPs of 0.05 and 0.4 make 22.5% false, and only the first may stay."""
    features = [(11, 1, 1, 0.01, 9), (12, 2, 1, 0.5, 9), (21, 1, 2, 0.01, 9), (22, 2, 2, 0.5, 9)]
    path = small_osw(
        tmp_path / "a.osw", features, links=[(12, 11, 1, 1, 0.05, 0.1), (22, 21, 1, 1, 0.4, 0.1)]
    )
    log = export("tsv", "--in", path, "--out", "-", "--report", tmp_path / "r.html").stderr
    text, advice = Page(tmp_path / "r.html").text, "--max_alignment_pep 0.4 would keep that under 10%"
    assert "are the wrong peak (22.5%)" in text and "does not say which program" in text
    assert advice in text and advice in log
