import pytest

from pyprophet_alignexport.core.errors import InputError
from pyprophet_alignexport.core.runs import Run
from pyprophet_alignexport.tables.design import DesignFile, Entry
from tests.places import REAL, needs_real_data

RUNS = [Run(7, "data/a.mzML.gz"), Run(-3, "data/b.mzML.gz")]
FOR_MSSTATS = ("Condition", "BioReplicate")
SDRF = (
    "source name\tcharacteristics[biological replicate]\tcomment[modification parameters]\t"
    "comment[modification parameters]\tcomment[instrument]\tcomment[data file]\t"
    "comment[fraction identifier]\tfactor value[compound]\tFactor Value[time]\n"
    "mouse 1\t1\tx\ty\tNT=Q Exactive;AC=MS:1\ta.raw\t1\tnone\t0 h\n"
    "mouse 2\t1\tx\ty\tAC=MS:2;NT=timsTOF\tb.d.zip\t2\tNT=aspirin;AC=CHEBI:15365\t2 h\n"
)


@pytest.fixture
def read(tmp_path):
    def read(text, required=(), runs=RUNS):
        (tmp_path / "design.tsv").write_text(text, encoding="utf-8")
        return DesignFile(tmp_path / "design.tsv", required).match(runs)

    return read


@pytest.fixture
def design_of(read):
    """Make a design from its columns, each given as words, with a run for each word."""

    def design_of(columns, run_header="Run"):
        cells = {header: words.split() for header, words in columns.items()}
        names = [f"r{i}" for i in range(len(next(iter(cells.values()))))]
        lines = [[run_header, *cells], *zip(names, *cells.values(), strict=True)]
        text = "".join(
            "\t".join(line).replace("?", "not available").replace("~", "") + "\n" for line in lines
        )
        return read(text, runs=[Run(100 + i, f"{name}.mzML") for i, name in enumerate(names)])

    return design_of


@pytest.fixture
def sdrf_of(design_of):
    headers = {
        "source": "source name",
        "factor": "factor value[disease]",
        "individual": "characteristics[individual]",
        "sex": "characteristics[sex]",
        "biological": "characteristics[biological replicate]",
        "technical": "comment[technical replicate]",
        "fraction": "comment[fraction identifier]",
    }
    return lambda **columns: design_of({headers[k]: v for k, v in columns.items()}, "comment[data file]")


def words(design, field):
    return " ".join(getattr(entry, field) for entry in design.entries.values())


def test_an_sdrf_is_a_design(read):
    assert read(SDRF, FOR_MSSTATS).entries == {
        7: Entry("none_0 h", "mouse 1", "mouse 1", "", "1", ""),
        -3: Entry("aspirin_2 h", "mouse 2", "mouse 2", "", "2", ""),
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
def test_a_column_of_an_sdrf(read, name, expected):
    assert read(SDRF, [name]).values(name) == dict(zip((7, -3), expected, strict=True))


def test_a_design_needs_only_the_columns_that_are_used(read):
    text = "Run,Batch,Condition\nb,01,\na,1,x\n"
    assert read(text, ["batch"]).values("batch") == {7: "1", -3: "01"}
    assert read("Run\na\nb\n").describe() == "2 runs; no conditions"
    assert (
        read("source name\tcomment[data file]\ns\ta.raw\nt\tb.raw").describe() == "2 samples; no conditions"
    )
    with pytest.raises(InputError, match="has no column 'Plate'; its columns are 'Run', 'Batch'"):
        read(text, ["Plate"])


def test_the_rows_of_a_labelled_run_must_agree_in_what_is_used(read):
    text = SDRF + SDRF.splitlines()[1].replace("mouse 1", "standard")
    design = read(text, ["instrument"])
    assert design.values("instrument")[7] == "Q Exactive"
    assert design.entries[7].sample == "mouse 1+standard"
    with pytest.raises(InputError, match=r"lines 2 and 4 give 'a\.raw' different samples"):
        read(text, FOR_MSSTATS)


def test_a_fraction_is_in_every_row_or_in_none(read):
    text = "Run,Condition,BioReplicate,Fraction\na,x,1,{}\nb,x,1,{}\n"
    assert read(text.format("01", 2)).fractions == ["01", "2"]
    assert read(text.format("", "")).fractions == []
    with pytest.raises(InputError, match="line 3 has no Fraction"):
        read(text.format(1, "")).merged_names()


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
def test_a_missing_column_is_named(read, text, message):
    with pytest.raises(InputError) as error:
        read(text, FOR_MSSTATS)
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("columns", "individuals", "warning"),
    [
        ({"individual": "p p q q"}, "p p q q", ""),
        ({"individual": "p p q ?"}, "p p q d", ""),
        ({"individual": "p q r s"}, "a b c d", ""),
        ({"individual": "? ? ? ?"}, "a b c d", ""),
        ({"individual": "anonymized anonymized pooled pooled"}, "a b c d", ""),
        ({"individual": "1 1.0 2 2"}, "1 1 2 2", ""),
        ({"individual": "p P q Q"}, "a b c d", "'P' and 'p'; 'Q' and 'q' differ only in case"),
        ({"individual": "p q p r"}, "p q p r", ""),
        ({"individual": "HeLa HeLa HeLa HeLa"}, "a b c d", "no condition has two individuals"),
        ({"individual": "1 1 2 2", "sex": "male female male male"}, "a b c d", "'1' has more than one sex"),
    ],
)
def test_the_individual_is_the_replicate(sdrf_of, caplog, columns, individuals, warning):
    design = sdrf_of(source="a b c d", factor="N T N T", **columns)
    assert words(design, "individual") == individuals
    assert words(design, "sample") == "a b c d"
    assert warning in caplog.text if warning else "WARNING" not in caplog.text


@pytest.mark.parametrize(
    ("columns", "samples", "is_doubtful"),
    [
        ({"biological": "1 1 2 2", "technical": "1 2 1 2"}, "a a c c", False),
        ({"individual": "p q p q", "technical": "1 1 2 2"}, "a b a b", False),
        ({"biological": "1 1 2 2", "fraction": "1 2 1 2"}, "a a c c", False),
        ({"biological": "1 1 1 1", "technical": "1 1 2 2", "fraction": "1 2 1 2"}, "a a a a", False),
        ({"biological": "1 1 1 1", "technical": "1 1 1 1"}, "a b c d", False),
        ({"technical": "1 2 1 2"}, "a b c d", True),
        ({"biological": "1 2 3 4", "technical": "1 2 3 4"}, "a b c d", True),
    ],
)
def test_sources_that_are_parts_of_one_sample(sdrf_of, caplog, columns, samples, is_doubtful):
    design = sdrf_of(source="a b c d", factor="N N N N", **columns)
    assert words(design, "sample") == words(design, "individual") == samples
    assert ("does not show of which sample" in caplog.text) == is_doubtful


def test_sources_whose_injections_are_numbered_through_stay_apart(sdrf_of):
    assert words(sdrf_of(source="a a b b", technical="1 2 3 4"), "sample") == "a a b b"


@pytest.mark.parametrize(
    ("columns", "names", "warning"),
    [
        ({"Sample": "s s t t"}, "s s t t", ""),
        ({"Condition": "A A B B", "BioReplicate": "m m n n"}, "m m n n", ""),
        ({"Condition": "A A B B", "BioReplicate": "m m m m"}, "A_m A_m B_m B_m", ""),
        ({"Condition": "A A B B", "BioReplicate": "1 1 2 2"}, "A_1 A_1 B_2 B_2", ""),
        ({"Sample": "s1 s2 t1 t2", "BioReplicate": "m m n n"}, "m m n n", ""),
        ({"Sample": "liver liver liver liver", "BioReplicate": "m m n n"}, "m m n n", ""),
        ({"Sample": "s s s s", "TechReplicate": "1 2 2 1"}, "s_1 s_2 s_2 s_1", ""),
        ({"Sample": "s s s s"}, "s_1 s_1 s_2 s_2", "in the order of their rows"),
        ({"Sample": "s s s s_1"}, "s_1_ s_1_ s_2 s_1", "lack some of the 2 fractions"),
        ({"Sample": "s t u v"}, "s t u v", "nothing is merged"),
    ],
)
def test_fractions_are_merged_under_the_name_of_their_sample(design_of, caplog, columns, names, warning):
    assert " ".join(design_of({"Fraction": "1 2 1 2", **columns}).merged_names().values()) == names
    assert warning in caplog.text if warning else "WARNING" not in caplog.text


def test_fractions_of_unknown_samples_cannot_be_merged(design_of):
    with pytest.raises(InputError, match="does not say which sample each run is"):
        design_of({"Fraction": "1 2", "Condition": "A A"}).merged_names()


@pytest.mark.parametrize(
    ("columns", "line"),
    [
        (
            {"Condition": "N N T T N N T T", "BioReplicate": "p p p p q q q q", "Fraction": "1 2 " * 4},
            "2 conditions: N (2 samples), T (2); paired; 2 fractions",
        ),
        (
            {"Condition": "N T N N", "BioReplicate": "p p q q"},
            "2 conditions: N (2 samples), T (1); paired in 1 of 2 individuals; repeat injections of 1 sample",
        ),
        ({"Condition": "N N ~"}, "1 condition: N (2 runs); 1 run without one"),
    ],
)
def test_what_was_read_is_logged(design_of, caplog, columns, line):
    caplog.set_level("INFO")
    design_of(columns)
    assert caplog.messages == [f"Design: {line}."]


def test_a_whole_number_with_a_decimal_point_is_that_number(design_of):
    design = design_of(
        {"Fraction": "1 1.0 01 2.0", "BioReplicate": "1 1.0 1.1 1.10", "Batch": "2.0 2 3.0 3,0"}
    )
    assert words(design, "fraction") == "1 1 1 2.0"
    assert words(design, "individual") == "1 1 1.1 1.10"
    assert len(set(design.values("Batch").values())) == 2


@pytest.mark.parametrize("column", ["Condition", "BioReplicate", "Fraction", "Batch"])
@pytest.mark.parametrize("cells", ["WT wt", "control control.", "day-1 day_1"])
def test_doubtful_spellings_stay_apart_with_one_warning(design_of, caplog, column, cells):
    assert list(design_of({column: cells}).values(column).values()) == cells.split()
    assert caplog.text.count("'{}' and '{}' differ only in case".format(*cells.split())) == 1


def test_texts_that_look_the_same_are_one(read):
    design = read("Run,Condition\na,5\xa0\xb5M\nb,5 \u03bcM\n")
    assert design.describe() == "1 condition: 5 \u03bcM (2 runs)"


def test_signs_and_decimal_points_tell_conditions_apart(design_of, caplog):
    design_of({"Condition": "+Dox -Dox Dox CD4+ CD4- CD4 -/- +/- 1.5h 15h 1_11 11_1"})
    assert "WARNING" not in caplog.text
    design_of({"Condition": "wt ?"})
    assert "1 run(s) have the Condition 'not available'" in caplog.text


def test_headers_as_people_write_them(design_of, caplog):
    columns = {"Conditions": "A B", "Bio.Replicate": "m n", "Fractions": "1 2", "Technical replicate": "1 1"}
    assert design_of(columns, "File.Name").entries[101] == Entry("B", "n", "n", "1", "2", "")
    assert "WARNING" not in caplog.text
    assert not design_of({"Fracton": "1 2"}).fractions
    assert "the column 'Fracton' is not read as Fraction" in caplog.text


@pytest.mark.parametrize("header", ["Raw.file", "MS data"])
def test_a_run_column_that_counts_is_not_taken_for_run_ids(read, header):
    runs = [Run(1, "a.mzML"), Run(2, "b.mzML")]
    design = read(f"Run,{header},Condition\n1,b.raw,B\n2,a.raw,A\n", runs=runs)
    assert {i: (entry.condition, entry.label) for i, entry in design.entries.items()} == {
        1: ("A", "2"),
        2: ("B", "1"),
    }


def test_small_run_ids_alone_get_a_warning(read, caplog):
    assert read("Run,Condition\n1,A\n2,B\n", runs=[Run(1, "x"), Run(2, "y")]).entries[2].condition == "B"
    assert "are taken for run ids, so that 1 is x" in caplog.text


@needs_real_data
@pytest.mark.parametrize(
    ("file", "run", "condition", "sample", "injection"),
    [
        ("PXD004684", "N294-2", "lung tumor-adjacent tissues", "PXD004684-Sample-1", "2"),
        ("PXD018830-DIA", "TDM_M1808_186", "Breast cancer (BC)", "PXD018830-Sample-2", "1"),
    ],
)
def test_published_sdrf_files(file, run, condition, sample, injection):
    design = DesignFile(REAL / "sdrf" / f"{file}.sdrf.tsv", FOR_MSSTATS).match([Run(1, f"/d/{run}.mzML")])
    assert design.entries == {1: Entry(condition, sample, sample, injection, "1", "")}
