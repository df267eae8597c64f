import json
import re
import shutil
from html.parser import HTMLParser

import numpy as np
import pytest
from sklearn.decomposition import PCA

from pyprophet_alignexport import ExportConfig, align_runs, open_reader
from pyprophet_alignexport.export.diagnostics.funnel import Count
from pyprophet_alignexport.export.report.link_scores import link_scores
from pyprophet_alignexport.export.report.plots import Columns, counts_chart
from pyprophet_alignexport.export.report.variation import principal_components
from pyprophet_alignexport.export.select.admitted import Needs
from pyprophet_alignexport.export.select.selection import select
from pyprophet_alignexport.results.opening import open_layout
from tests.places import REAL, ROOT, needs_real_data
from tests.tools import OSW, bent, export, fixture, read_text, run, small_osw, table


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(self.text.split())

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
    assert (
        f"about {recovered['alignment_pep'].sum():.1f} of the recovered features are the wrong peak"
        in page.text
    )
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


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The example, with `export quant` in the folder results."""
    folder = tmp_path_factory.mktemp("study")
    run("example", folder)
    export(
        "quant", "--in", folder / "data.osw", "--design", folder / "design.tsv", "--out", folder / "results"
    )
    return folder


def test_the_page_of_quant_describes_its_files(study):
    text = Page(study / "results/report.html").text
    proteins, precursors = (
        read_text(study / f"results/{level}.tsv").filter(regex="control|treated")
        for level in ("proteins", "precursors")
    )
    assert f"The export has {len(proteins)} proteins" in text and f"{len(precursors)} precursors" in text
    assert f"{proteins.notna().to_numpy().mean():.1%} of the proteins' cells have a value" in text
    evidence = read_text(study / "results/evidence.tsv").query("Run.str.contains('treated_2')")
    only_recovered = (evidence.Recovered == evidence.Precursors).sum()
    assert f"treated_2 (treated) {len(evidence) - only_recovered} base, {only_recovered} recovered" in text

    def cvs(matrix):
        replicates = matrix.filter(like="control").dropna()
        return replicates.std(axis=1) / replicates.mean(axis=1)

    with_recovery = f"{cvs(precursors).median():.1%} {(cvs(precursors) < 0.2).sum()}"
    assert re.search(rf"control [\d.]+% \d+ {with_recovery} {cvs(proteins).median():.1%}", text)
    assert f"1 and 4: r = {np.log(proteins).corr().iloc[0, 3]:.3f}" in text

    quantities = json.loads((study / "results/summary.json").read_text())["quantities"]
    correction, factors = quantities["correction"], quantities["normalization"]["factors"].values()
    assert f"lowered {correction['corrected']} of {correction['weak']} weak" in text
    assert f"multiplied the runs by {min(factors):.3g} to {max(factors):.3g}" in text
    assert "No run stands out" in text and text.count("no clear shortfall") == 2


def test_the_page_is_the_same_with_other_resources(study, tmp_path):
    resources = ("--threads", 3, "--memory_limit", "700MB", "--temp_dir", tmp_path)
    export(
        "quant", "--in", study / "data.osw", "--design", study / "design.tsv", "--out", tmp_path, *resources
    )
    assert (tmp_path / "report.html").read_bytes() == (study / "results/report.html").read_bytes()


@pytest.mark.parametrize("tool", ["msstats", "triqler"])
def test_downstream_exports_have_a_report(tool, study, tmp_path):
    reader = open_reader(study / "data.osw")
    getattr(reader, f"write_{tool}")(
        tmp_path / "a.tsv", design=study / "design.tsv", report=tmp_path / "a.html"
    )
    files = ("--design", study / "design.tsv", "--out", tmp_path / "b.tsv", "--report", tmp_path / "b.html")
    export(tool, "--in", study / "data.osw", *files)
    for name in ("a.html", "b.html"):
        text = Page(tmp_path / name).text
        assert f"export {tool} of" in text and "Variation within conditions" in text


def test_a_large_export_is_sampled_and_counted_exactly(study, tmp_path, monkeypatch):
    monkeypatch.setattr("pyprophet_alignexport.export.diagnostics.grid._MAX_CELLS", 6 * 250)
    table = read_text(
        export("tsv", "--in", study / "data.osw", "--out", "-", "--report", tmp_path / "r.html")
    )
    text = Page(tmp_path / "r.html").text
    assert f"and {table.transition_group_id.nunique()} precursors" in text
    assert "a sample of 250 precursors" in text


def test_merged_fractions_are_shown_as_samples_and_filters_that_did_not_apply_are_named(tmp_path):
    features = [
        (100 * p + run, run, p, 0.001, p * run) for p in range(1, 41) for run in (1, 2, 3, 4) if (p + run) % 2
    ]
    design = tmp_path / "design.tsv"
    design.write_text(
        "Filename\tCondition\tBioReplicate\tFraction\nr1\tA\ta\t1\nr2\tA\ta\t2\nr3\tB\tb\t1\nr4\tB\tb\t2\n"
    )
    options = (
        "--level",
        "precursor",
        "--merge_fractions",
        "--design",
        design,
        "--report",
        tmp_path / "r.html",
    )
    export("matrix", "--in", small_osw(tmp_path / "a.osw", features), "--out", "-", *options)
    text = Page(tmp_path / "r.html").text
    assert "40 precursors in 2 samples, merged from 4 runs. 100.0% of" in text
    assert "The global peptide and protein q-value filters did not apply" in text
    assert "max_global_protein_qvalue not applied, because it has no global protein scores" in text


@pytest.mark.parametrize("shape", [(40, 6), (12, 30)])
def test_principal_components_are_those_of_scikit_learn(shape):
    values = np.random.default_rng(0).normal(size=shape)
    ours, theirs = principal_components(values), PCA(2)
    places = theirs.fit_transform(values.T)
    np.testing.assert_allclose(np.abs([ours.x, ours.y]), np.abs(places.T))
    np.testing.assert_allclose(ours.shares, theirs.explained_variance_ratio_)


def test_among_many_runs_only_the_flagged_ones_are_named():
    runs = Columns(
        "run", [f"r{i}" for i in range(1, 1001)], [""] * 1000, [""] * 1000, [i == 699 for i in range(1000)]
    )
    chart = counts_chart("precursor", [Count(100, 5)] * 1000, runs)
    assert [mark.hint for mark in chart.marks if mark.hint] == ["700: r700\n100 base, 5 recovered"]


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
