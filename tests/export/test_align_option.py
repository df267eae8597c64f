"""`--align` must equal `align` followed by an export at its usual cut."""

import json
import re
from dataclasses import replace

import pytest

from benchmarks.cohort import Design, simulate, write
from pyprophet_alignexport import ExportConfig, OptionError
from tests.tools import OSW, assert_same, bent, export, query_osw, read_text, refusal, run, table

CUT = ("--max_alignment_qvalue", 0.05)


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """It has links of its own, which must be passed over."""
    return write(simulate(Design(runs=4, precursors=700)), "osw", tmp_path_factory.mktemp("cohort"))


def output(*arguments):
    return export(*arguments, "--out", "-").stdout_bytes


def test_it_equals_the_two_commands(cohort, tmp_path):
    links, looser = tmp_path / "links.parquet", ("--max_rs_peakgroup_qvalue", 0.1)
    assert run("align", "--in", cohort, "--out", links, *looser).exit_code == 0
    side = ["--summary", tmp_path / "s.json", "--report", tmp_path / "r.html", "--memory_limit", "1GB"]
    one = export("tsv", "--in", cohort, "--align", *looser, *side, "--out", "-")
    assert one.stdout_bytes == output("tsv", "--in", cohort, "--alignment", links, *CUT, *looser)
    recovered = read_text(one).query("from_alignment == 1")
    assert len(recovered) > 10 and recovered["alignment_qvalue"].max() < 0.05
    summary = json.loads((tmp_path / "s.json").read_text())
    assert summary["alignment"]["expected_false"] == pytest.approx(recovered["alignment_pep"].sum())
    assert summary["options"]["max_alignment_qvalue"] == 0.05
    assert summary["options"]["memory_limit"] == "1000MB"
    assert "<h2>Drift</h2>" in (tmp_path / "r.html").read_text()
    assert "Warning" not in one.stderr


def test_the_usual_cut_goes_with_align_but_a_given_one_stays():
    assert replace(ExportConfig(align=True), align=False) == ExportConfig()
    assert replace(ExportConfig(align=True), top_n=2).max_alignment_qvalue == 0.05
    assert (
        replace(ExportConfig(align=True, max_alignment_qvalue=0.05), align=False).max_alignment_qvalue == 0.05
    )


def test_links_stay_within_the_groups_of_a_design(cohort, tmp_path, caplog):
    names = sorted(name for (name,) in query_osw(cohort, "SELECT FILENAME FROM RUN"))
    group = dict(zip(names, "AABB", strict=True))
    design = tmp_path / "design.tsv"
    design.write_text(
        "Filename\tCondition\tBioReplicate\n" + "".join(f"{n}\t{group[n]}\t{n}\n" for n in names)
    )
    caplog.set_level("INFO")
    rows = table(cohort, align=True, design=design, align_within="Condition", peptide=False, protein=False)
    of_table = caplog.text
    group_of = rows.set_index("id")["filename"].map(group)
    recovered = rows.query("from_alignment == 1")
    assert len(recovered) > 10
    assert (
        group_of[recovered["alignment_reference_feature_id"]].tolist() == group_of[recovered["id"]].tolist()
    )
    log = export(
        "msstats", "--in", cohort, "--design", design, "--align", "--align_within", "Condition", "--out", "-"
    )
    assert re.search(r"\+ .* recovered: .*", log.stderr)[0] in of_table


def test_a_file_that_is_too_small_keeps_the_columns_and_recovers_nothing(tmp_path, caplog):
    path = bent("osw", tmp_path, osw="DELETE FROM FEATURE WHERE PRECURSOR_ID % 4 > 0")
    rows, plain = table(path, align=True), table(path, use_alignment=False)
    assert list(rows.columns) == list(table(path).columns)
    assert_same(rows, plain, plain.columns)
    assert not rows["from_alignment"].any() and rows["alignment_pep"].isna().all()
    assert "So --align recovers nothing." in caplog.text


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("UPDATE FEATURE SET EXP_RT = 0", "all have the same retention time"),
        ("UPDATE FEATURE SET EXP_RT = NULL", "has both a retention time and a q-value"),
        ("UPDATE SCORE_MS2 SET PEP = NULL", "error rate of references is unknown"),
    ],
)
def test_quant_goes_on_without_an_alignment_where_there_can_be_none(script, cause, tmp_path, caplog):
    path = bent("osw", tmp_path, osw=script)
    export("quant", "--in", path, "--out", tmp_path / "tried")
    assert f"{cause}. So --align recovers nothing." in caplog.text
    export("quant", "--in", path, "--out", tmp_path / "plain", "--no-align", "--no-use_alignment")
    tried, plain = (read_text(tmp_path / name / "proteins.tsv") for name in ("tried", "plain"))
    assert len(tried) and tried.equals(plain)


def test_the_cut_defaults_only_with_align():
    assert (ExportConfig().max_alignment_qvalue, ExportConfig(align=True).max_alignment_qvalue) == (
        None,
        0.05,
    )
    assert ExportConfig(align=True, max_alignment_qvalue=0.2).max_alignment_qvalue == 0.2
    with pytest.raises(OptionError, match="either --align or --alignment"):
        ExportConfig(align=True, alignment="links.parquet")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--align", "--no-use_alignment"], "either --align or --no-use_alignment"),
        (["--align_within", "Fraction"], "--align_within needs --align"),
        (["--align", "--align_within", "Fraction"], "needs --design"),
    ],
)
def test_options_that_do_not_go_together(options, message):
    assert message in refusal("export", "tsv", "--in", OSW, "--out", "-", *options)
