"""OpenMS's own .oswpq gives the rows of its twin OSW file, less the columns that OpenMS writes wrongly."""

import json
import shutil
import sqlite3
import zipfile
from contextlib import closing

import pandas as pd
import pytest

from benchmarks.cohort import Design, simulate, write
from pyprophet_alignexport import align_runs
from tests.places import FIXTURES, REAL, needs_real_data
from tests.tools import OSW, RUN_IDS, assert_same, edit_parquet, export, matrix, refusal, run, table

LINKS = FIXTURES / "experiment_feature_alignment.parquet"
WRONG = ["aggr_prec_Peak_Area", "aggr_prec_Peak_Apex", "aggr_Peak_Apex"]
NO_INFERENCE = {"peptide": False, "protein": False}
LIBRARY = {
    "runs/runs": "SELECT ID run_id, FILENAME filename FROM RUN",
    "library/precursors": """
        SELECT p.ID precursor_id, PRECURSOR_MZ precursor_mz, CHARGE charge, LIBRARY_RT library_rt, p.DECOY decoy,
            MODIFIED_SEQUENCE modified_sequence, UNMODIFIED_SEQUENCE unmodified_sequence,
            group_concat(PROTEIN_ACCESSION, ';') protein_accessions
        FROM PRECURSOR p JOIN PRECURSOR_PEPTIDE_MAPPING ON PRECURSOR_ID = p.ID
        JOIN PEPTIDE_PROTEIN_MAPPING USING (PEPTIDE_ID) JOIN PEPTIDE ON PEPTIDE.ID = PEPTIDE_ID
        JOIN PROTEIN ON PROTEIN.ID = PROTEIN_ID GROUP BY p.ID""",
    "library/transitions": """
        SELECT ID transition_id, PRECURSOR_ID precursor_id, TYPE type, CHARGE charge, ORDINAL ordinal,
            DETECTING detecting, DECOY decoy
        FROM TRANSITION JOIN TRANSITION_PRECURSOR_MAPPING ON TRANSITION_ID = ID""",
}
OF_A_RUN = {
    "features": """
        SELECT ID feature_id, RUN_ID run_id, PRECURSOR_ID precursor_id, EXP_RT exp_rt, NORM_RT norm_rt,
            DELTA_RT delta_rt, LEFT_WIDTH left_width, RIGHT_WIDTH right_width, AREA_INTENSITY ms2_area_intensity,
            666.0 ms1_area_intensity, 666.0 ms1_apex_intensity, 666.0 var_ms2_xcorr_shape, SCORE score_ms2_score,
            RANK score_ms2_peak_group_rank, QVALUE score_ms2_qvalue, PEP score_ms2_pep
        FROM FEATURE JOIN FEATURE_MS2 ON FEATURE_ID = ID JOIN SCORE_MS2 USING (FEATURE_ID)""",
    "feature_transition": """
        SELECT FEATURE_ID feature_id, RUN_ID run_id, TRANSITION_ID transition_id, AREA_INTENSITY area_intensity,
            666.0 apex_intensity
        FROM FEATURE_TRANSITION JOIN FEATURE ON ID = FEATURE_ID""",
}


def write_twin(folder, osw=OSW, runs=None):
    """Write some `runs` of an OSW file as OpenMS would, with 666 where it writes wrong values."""
    with closing(sqlite3.connect(f"{osw.as_uri()}?immutable=1", uri=True)) as con:
        frames = {name: pd.read_sql(query, con) for name, query in LIBRARY.items()}
        runs = runs or frames["runs/runs"]["run_id"].tolist()
        frames["runs/runs"] = frames["runs/runs"].query("run_id in @runs")
        for name, query in OF_A_RUN.items():
            for run_id in runs:
                frames[f"runs/run_id={run_id}/{name}"] = pd.read_sql(f"{query} WHERE RUN_ID = {run_id}", con)
    for name, frame in frames.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        flags = {column: bool for column in ("decoy", "detecting") if column in frame}
        frame.astype(flags).to_parquet(folder / f"{name}.parquet", index=False)
    features = sum(len(frame) for name, frame in frames.items() if name.endswith("/features"))
    metadata = {"openms": {"schema_version": 1, "openms_version": "3.6.0", "counts": {"features": features}}}
    (folder / "metadata.json").write_text(json.dumps(metadata))
    return folder


def zipped(folder, top=""):
    with zipfile.ZipFile(path := folder.with_name("zipped.oswpq"), "w") as archive:
        for file in sorted(folder.rglob("*.*")):
            archive.write(file, top + file.relative_to(folder).as_posix())
    return path


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    return write_twin(tmp_path_factory.mktemp("openms") / "data.oswpq")


@pytest.fixture
def twin(written, tmp_path):
    return shutil.copytree(written, tmp_path / "data.oswpq")


def assert_twins(ours, theirs, lacking=()):
    empty = [name for name in theirs if name in (*WRONG, *lacking) or name.startswith("var_")]
    assert sorted(ours) == sorted(theirs) and len(ours) > 0
    if "aggr_Peak_Apex" in ours:  # Its lists keep their length, which SWATH2stats insists on.
        assert (
            ours["aggr_Peak_Apex"].tolist()
            == theirs["aggr_Peak_Apex"].str.replace("[^;]", "", regex=True).tolist()
        )
    assert (
        ours[[name for name in empty if name not in ("aggr_Peak_Apex", "compound_name")]]
        .isna()
        .all(axis=None)
    )
    assert_same(ours.drop(columns=empty), theirs.drop(columns=empty))


@pytest.mark.parametrize("top", [None, "data.oswpq/"], ids=["folder", "zipped by hand"])
def test_the_table_is_the_twins(top, twin):
    path = twin if top is None else zipped(twin, top)
    before = sorted(twin.parent.rglob("*"))
    options = {"alignment": LINKS, "exclude_decoys": False}
    ours = table(path, temp_dir=twin.parent, **options)
    assert ours["from_alignment"].any() and ours["decoy"].any()
    assert_twins(ours, table(OSW, **options, **NO_INFERENCE))
    assert sorted(twin.parent.rglob("*")) == before


def test_the_other_commands(twin, tmp_path):
    (tmp_path / "design.tsv").write_text(
        "Run\tCondition\tBioReplicate\nrun_1\tA\t1\nrun_2\tA\t2\nrun_3\tB\t3\n"
    )
    design, path = ["--design", tmp_path / "design.tsv"], zipped(twin)
    for job in (
        ["matrix", "--method", "maxlfq", "--ions", "fragment"],
        ["msstats", *design],
        ["triqler", *design],
    ):
        ours = export(*job, "--in", path, "--out", "-")
        theirs = export(*job, "--in", OSW, "--out", "-", "--no-use_alignment", "--no-peptide", "--no-protein")
        assert ours.stdout == theirs.stdout and ours.stderr.count("those columns stay empty") == 1
    assert "OpenMS Parquet" in run("inspect", "--in", path).stdout
    assert "gene" in refusal("export", "matrix", "--in", path, "--level", "gene")


def test_an_alignment_is_stored_beside_a_zip_and_found_there(tmp_path):
    osw = write(simulate(Design(runs=3, precursors=700, seed=11, links=False, contexts=())), "osw", tmp_path)
    path = zipped(write_twin(tmp_path / "data.oswpq", osw))
    before = path.read_bytes()
    align_runs(path, in_place=True)
    assert path.read_bytes() == before and (tmp_path / "zipped_feature_alignment.parquet").exists()
    assert table(path)["from_alignment"].any()


def test_small_molecules_are_named_by_their_library_id(twin):
    blank = "'' AS unmodified_sequence, '' AS modified_sequence, '' AS protein_accessions"
    query = f"SELECT * REPLACE ({blank}), 'molecule ' || precursor_id AS traml_id FROM t"
    edit_parquet(twin / "library/precursors.parquet", query)
    rows = matrix(twin, level="precursor")
    assert rows["compound_name"].tolist() == [f"molecule {i}" for i in rows["transition_group_id"]] != []


def test_a_file_for_each_run(written, tmp_path):
    first = write_twin(tmp_path / "a.oswpq", runs=RUN_IDS[:1])
    others = write_twin(tmp_path / "b.oswpq", runs=RUN_IDS[1:])
    for name in ("runs", "library"):  # A study's own folders do not make it an .oswpq.
        (tmp_path / name).mkdir()
    assert_same(matrix(tmp_path), matrix(written))
    edit_parquet(others / "library/precursors.parquet", "SELECT * REPLACE (charge + 1 AS charge) FROM t")
    assert f"{first} and {others} were searched with different" in refusal("inspect", "--in", tmp_path)


def test_an_unscored_file_is_not_sent_to_pyprophet(twin):
    for file in twin.rglob("features.parquet"):
        edit_parquet(file, "SELECT COLUMNS(lambda name: name NOT LIKE 'score%') FROM t")
    assert "`pyprophet score` cannot read this format" in run("inspect", "--in", twin).stderr


def test_peptide_scores_filter(twin):
    for file in twin.rglob("features.parquet"):
        edit_parquet(file, "SELECT *, (precursor_id % 2)::DOUBLE AS score_peptide_global_qvalue FROM t")
    everything = table(twin, peptide=False)
    assert table(twin)["id"].tolist() == everything.query("transition_group_id % 2 == 0")["id"].tolist() != []


def test_ipfs_decoy_transitions_do_not_make_a_decoy(twin, written):
    edit_parquet(twin / "library/precursors.parquet", "SELECT * REPLACE (true AS decoy) FROM t")
    decoys = (
        "SELECT * REPLACE (-1 - transition_id AS transition_id, false AS detecting, true AS decoy) FROM t"
    )
    edit_parquet(twin / "library/transitions.parquet", f"FROM t UNION ALL {decoys}")
    assert_same(table(twin, exclude_decoys=False), table(written, exclude_decoys=False))


@pytest.mark.parametrize(
    ("member", "content", "message"),
    [
        ("metadata.json", '{"openms": {"schema_version": 2}}', "schema version 2, and only 1 can be read"),
        ("metadata.json", "[", "states no schema version"),
        ("metadata.json", None, "has no metadata.json"),
        ("library/precursors.parquet", None, "has no library/precursors.parquet"),
        ("library/transitions.parquet", "PAR1", "library/transitions.parquet: is damaged"),
        (f"runs/run_id={RUN_IDS[0]}/features.parquet", None, "of its 504 features"),
    ],
)
def test_what_is_unknown_or_incomplete_is_refused(member, content, message, twin):
    (twin / member).unlink() if content is None else (twin / member).write_text(content)
    for path in (twin, zipped(twin)):
        error = refusal("export", "tsv", "--in", path)
        assert message in error.replace("\\", "/") and error.startswith(f"Error: {path}")


def test_a_damaged_zip(twin):
    path = zipped(twin)
    whole = path.read_bytes()
    middle = len(whole) // 2
    for damaged in (whole[:middle], whole[:middle] + bytes(200) + whole[middle + 200 :]):
        path.write_bytes(damaged)
        assert "truncated" in refusal("export", "tsv", "--in", path)


@needs_real_data
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("galaxy/scored_folder.oswpq", "galaxy/scored.osw"),
        ("pesticides/scored_zip.oswpq", "pesticides/scored.osw"),
        ("ipf/unscored_zip.oswpq", "ipf/unscored.osw"),
    ],
)
def test_files_that_openms_wrote(ours, theirs):
    ours, theirs = (REAL / "openms36" / name for name in (ours, theirs))
    options = {"max_rs_peakgroup_qvalue": 2}
    assert_twins(
        table(ours, **options), table(theirs, **options), ["compound_name", "sum_formula", "Adducts"]
    )
    if "galaxy" in str(ours):
        assert_same(matrix(ours, level="protein", **options), matrix(theirs, level="protein", **options))
