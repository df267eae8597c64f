import csv
import io

import pytest

from pyprophet_alignexport.tables import design_rows as module
from tests.tools import OSW, RUN_IDS, bent, export, fixture, numbers, read_text, refusal, run, table

DESIGN = "Filename,Condition,BioReplicate\nrun_1,A,1\nrun_2.mzML,B,2\n/elsewhere/RUN_3.raw,B,003\n"


@pytest.fixture
def design(tmp_path):
    def write(text=DESIGN, encoding="utf-8"):
        (tmp_path / "design.csv").write_bytes(text.encode(encoding))
        return ["--design", tmp_path / "design.csv", "--out", "-"]

    return write


def test_msstats_has_a_row_for_each_fragment_of_each_best_peak(design):
    result = export("msstats", "--in", fixture("oswpqd"), *design())
    best = table(OSW, best_peak_only=True)
    assert best["from_alignment"].any()
    samples = {"data/run_1.mzML": ("A", 1), "data/run_2.mzML": ("B", 2), "data/run_3.mzML": ("B", 3)}
    expected = [
        (
            r.ProteinName,
            r.FullPeptideName,
            r.Charge,
            ion,
            int(ion[-1]),
            "L",
            *samples[r.filename],
            r.filename,
            area,
        )
        for r in best.itertuples()
        for ion, area in zip(r.aggr_Fragment_Annotation.split(";"), numbers(r.aggr_Peak_Area), strict=True)
    ]
    assert sorted(read_text(result).itertuples(index=False, name=None)) == sorted(expected)
    assert result.stdout.split()[:10] == [
        *("ProteinName", "PeptideSequence", "PrecursorCharge", "FragmentIon", "ProductCharge"),
        *("IsotopeLabelType", "Condition", "BioReplicate", "Run", "Intensity"),
    ]
    assert "\tB\t003\t" in result.stdout


def test_triqler_keeps_decoys_and_gives_each_protein_a_cell(design, tmp_path):
    path = bent("osw", tmp_path, osw="UPDATE PROTEIN SET PROTEIN_ACCESSION = 'p\"' || ID")
    result = export(
        "triqler", "--in", path, *design(), "--max_rs_peakgroup_qvalue", 0.9, "--no-peptide", "--no-protein"
    )
    header, *rows = csv.reader(io.StringIO(result.stdout), delimiter="\t")
    assert header == ["run", "condition", "charge", "searchScore", "intensity", "peptide", "proteins"]
    options = {"max_rs_peakgroup_qvalue": 0.9, "peptide": False, "protein": False}
    best = table(path, best_peak_only=True, exclude_decoys=False, **options)
    assert best["decoy"].any() and max(map(len, rows)) == 8
    expected = [
        (
            r.filename,
            r.d_score,
            r.Intensity,
            r.FullPeptideName,
            *("DECOY_" * r.decoy + p for p in r.ProteinName.split(";")),
        )
        for r in best.itertuples()
    ]
    assert sorted((row[0], float(row[3]), float(row[4]), *row[5:]) for row in rows) == sorted(expected)


def test_a_design_as_people_save_it(design):
    clean = export("msstats", "--in", OSW, *design()).stdout
    lines = ["My study;;", "", " RUN ;condition;Bio Replicate", f"{RUN_IDS[0]};A;1", ";;", "data\\run_2;B ;2"]
    saved = "\r\n".join([*lines, "run_3;B;003"])
    assert export("msstats", "--in", OSW, *design(saved, "utf-16")).stdout == clean


def test_a_run_column_beside_filename_labels_the_runs(design):
    text = "Filename\tCondition\tBioReplicate\tRun\nrun_1\tA\t1\tx\nrun_2\tA\t2\ty\nrun_3\tB\t3\tz\nrun_4\tB\t4\tw\n"
    result = export("msstats", "--in", OSW, *design(text))
    assert set(read_text(result)["Run"]) == {"x", "y", "z"}
    assert "fit no run, and are ignored: run_4" in result.stderr
    assert "two files have the Run 'x'" in refusal(
        "export", "msstats", "--in", OSW, *design(text.replace("y", "x"))
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            DESIGN.replace("run_2", "run_22"),
            "no row for the run(s) data/run_2.mzML; these rows fit no run: run_22",
        ),
        (DESIGN + "data/run_1.mzML,A,1\n", "the run data/run_1.mzML is matched twice"),
        (DESIGN.replace("B,2", ",2"), "line 3 has no Condition"),
        (DESIGN.replace("BioReplicate", "Batch"), "has no column 'BioReplicate'"),
        (DESIGN + "x,y,z\n" * module.MAX_ROWS, "at most 20,000"),
        (DESIGN + " " * module.MAX_BYTES, "design.csv"),
    ],
    ids=["missing", "twice", "blank", "column", "rows", "bytes"],
)
def test_a_design_that_does_not_fit(design, text, message):
    assert message in refusal("export", "msstats", "--in", OSW, *design(text))


def test_a_name_that_fits_two_runs(design, tmp_path):
    path = bent(
        "osw", tmp_path, osw="UPDATE RUN SET FILENAME = 'old/run_1.mzML' WHERE FILENAME LIKE '%2.mzML'"
    )
    assert "'run_1' fits several runs (data/run_1.mzML, old/run_1.mzML)" in refusal(
        "export", "triqler", "--in", path, *design()
    )


def test_a_missing_column_to_align_within_is_refused_before_the_input_is_opened(design):
    result = run("export", "msstats", "--in", OSW, *design(), "--align", "--align_within", "Plate")
    assert result.exit_code != 0
    assert "has no column 'Plate'" in result.stderr and "Opening" not in result.stderr
