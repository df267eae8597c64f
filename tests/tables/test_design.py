import pytest

from pyprophet_alignexport.core.errors import InputError
from pyprophet_alignexport.core.runs import Run
from pyprophet_alignexport.tables.design import Design, DesignColumn, Sample
from tests.places import REAL, needs_real_data

RUNS = [Run(7, "data/a.mzML.gz"), Run(-3, "data/b.mzML.gz")]
SDRF = (
    "source name\tcharacteristics[biological replicate]\tcomment[modification parameters]\t"
    "comment[modification parameters]\tcomment[instrument]\tcomment[data file]\t"
    "comment[fraction identifier]\tfactor value[compound]\tFactor Value[time]\n"
    "mouse 1\t1\tx\ty\tNT=Q Exactive;AC=MS:1\ta.raw\t1\tnone\t0 h\n"
    "mouse 2\t1\tx\ty\tAC=MS:2;NT=timsTOF\tb.d.zip\t2\tNT=aspirin;AC=CHEBI:15365\t2 h\n"
)


@pytest.fixture
def saved(tmp_path):
    def write(text):
        (tmp_path / "design.tsv").write_text(text)
        return tmp_path / "design.tsv"

    return write


def samples(path, runs=RUNS):
    return Design(path, replicates=True).samples(runs)


def test_an_sdrf_is_a_design(saved):
    assert samples(saved(SDRF)) == {
        7: Sample("none_0 h", "mouse 1", "", "1"),
        -3: Sample("aspirin_2 h", "mouse 2", "", "2"),
    }


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("comment[instrument]", ["Q Exactive", "timsTOF"]),
        ("Instrument", ["Q Exactive", "timsTOF"]),
        ("fraction", ["1", "2"]),
        ("condition", ["none_0 h", "aspirin_2 h"]),
        ("time", ["0 h", "2 h"]),
    ],
)
def test_a_column_of_an_sdrf(saved, name, expected):
    assert DesignColumn(saved(SDRF), name).values(RUNS) == dict(zip((7, -3), expected, strict=True))


def test_a_column_needs_no_condition(saved):
    path = saved("Run,Batch\nb,01\na,1\n")
    assert DesignColumn(path, "batch").values(RUNS) == {7: "1", -3: "01"}
    with pytest.raises(InputError, match="has no column 'Plate'; its columns are 'Run', 'Batch'"):
        DesignColumn(path, "Plate")


def test_the_rows_of_a_labelled_run_must_agree(saved):
    path = saved(SDRF + SDRF.splitlines()[1].replace("mouse 1", "standard"))
    assert DesignColumn(path, "instrument").values(RUNS)[7] == "Q Exactive"
    with pytest.raises(InputError, match=r"lines 2 and 4 give 'a\.raw' different samples"):
        samples(path)


def test_a_fraction_is_in_every_row_or_in_none(saved):
    text = "Run,Condition,BioReplicate,Fraction\na,x,1,{}\nb,x,1,{}\n"
    assert samples(saved(text.format("01", 2)))[7].fraction == "01"
    assert samples(saved(text.format("", "")))[7].fraction == ""
    with pytest.raises(InputError, match="line 3 has no Fraction"):
        samples(saved(text.format(1, "")))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "Sample,Condition,BioReplicate\na,x,1\n",
            "'Filename', 'Run' or, in an SDRF file, 'comment[data file]'; its columns are 'Sample', ",
        ),
        ("source name\tcomment[data file]\ns\ta.raw\n", "has no 'factor value[...]' column"),
        ("factor value[x]\tcomment[data file]\ns\ta.raw\n", "has no column 'source name'"),
    ],
)
def test_a_missing_column_is_named(saved, text, message):
    with pytest.raises(InputError) as error:
        samples(saved(text))
    assert message in str(error.value)


def test_doubtful_conditions_get_a_warning(saved, caplog):
    text = "Run,Condition,BioReplicate\na,{},1\nb,{},2\n"
    samples(saved(text.format("ko", "wt")))
    assert not caplog.text
    assert samples(saved(text.format("wt", "WT")))[-3].condition == "WT"
    assert "'WT' and 'wt' differ only in case" in caplog.text
    samples(saved(text.format("wt", "not available")))
    assert "1 run(s) have the Condition 'not available'" in caplog.text


@needs_real_data
@pytest.mark.parametrize(
    ("file", "run", "sample"),
    [
        ("PXD004684", "N294-2", Sample("lung tumor-adjacent tissues", "PXD004684-Sample-1", "", "1")),
        ("PXD018830-DIA", "TDM_M1808_186", Sample("Breast cancer (BC)", "PXD018830-Sample-2", "", "1")),
    ],
)
def test_published_sdrf_files(file, run, sample):
    assert samples(REAL / "sdrf" / f"{file}.sdrf.tsv", [Run(1, f"/d/{run}.mzML")]) == {1: sample}
