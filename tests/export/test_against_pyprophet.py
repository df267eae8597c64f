"""Stock PyProphet on an OSW file is the reference for every cell that both programs write."""

import pytest

from tests.places import REAL, needs_real_data
from tests.tools import OSW, assert_same, bent, export, numbers, read_text, stock

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")

OPEN = ["--max_rs_peakgroup_qvalue", 0.6, "--max_global_peptide_qvalue", 1, "--max_global_protein_qvalue", 1]
OFF = "--no-use_alignment"


def real(name, *arguments):
    return pytest.param(REAL / name, arguments, marks=needs_real_data, id=f"{name}{list(arguments)}")


def sort_lists(frame):
    """PyProphet leaves the order within a list to SQLite."""
    frame = frame.copy()
    for name in ("ProteinName", "ipf_FullUniModPeptideName", "aggr_Fragment_Annotation"):
        if name in frame:
            frame[name] = frame[name].map(lambda cell: ";".join(sorted(cell.split(";"))), na_action="ignore")
    for name in ("aggr_Peak_Area", "aggr_Peak_Apex"):
        if name in frame:
            frame[name] = frame[name].map(
                lambda c: ";".join(map(str, sorted(numbers(c)))), na_action="ignore"
            )
    return frame


def compare_tables(ours, theirs):
    assert len(ours)
    assert [name for name in ours if name in theirs] == list(theirs)
    assert set(ours) - set(theirs) <= {"EXP_IM"}
    # Where a transition has no charge, PyProphet has no annotations.
    shared = [name for name in theirs if name != "aggr_Fragment_Annotation" or theirs[name].notna().any()]
    key = ["id", "transition_group_id"]
    assert_same(sort_lists(ours).sort_values(key), sort_lists(theirs).sort_values(key), shared)


@pytest.mark.parametrize(
    ("path", "arguments"),
    [
        (OSW, [OFF]),
        (OSW, [OFF, *OPEN, "--no-exclude-decoys"]),
        (OSW, [OFF, "--no-peptide", "--no-transition_quantification"]),
        (OSW, [OFF, "--no-protein", "--max_global_peptide_qvalue", 0.001]),
        real("strep/strep.osw"),
        real("osw/massdash.osw"),
        real("osw/galaxy_scored.osw", *OPEN, "--no-exclude-decoys"),
        real("osw/galaxy_unscored.osw"),
        real("osw/ipf.osw"),
        real("osw/ipf.osw", "--ipf", "augmented"),
        real("osw/ipf.osw", "--ipf", "disable", "--max_transition_pep", 0.2),
        real("osw/ipf.osw", "--ipf_max_peptidoform_pep", 1.1),
    ],
)
def test_table(path, arguments, tmp_path):
    ours = read_text(export("tsv", "--in", path, "--out", "-", *arguments))
    compare_tables(ours, stock("tsv", path, *arguments, folder=tmp_path))


def one_link_a_feature(folder):
    """The fixture without the links on which the two programs differ on purpose."""
    script = """
        DELETE FROM FEATURE_MS2_ALIGNMENT WHERE LABEL = -1 OR rowid NOT IN (
            SELECT min(rowid) FROM FEATURE_MS2_ALIGNMENT WHERE LABEL = 1 GROUP BY ALIGNED_FEATURE_ID);
        DELETE FROM SCORE_ALIGNMENT WHERE (FEATURE_ID, ALIGNMENT_ID, DECOY) NOT IN (
            SELECT ALIGNED_FEATURE_ID, ALIGNMENT_ID, LABEL FROM FEATURE_MS2_ALIGNMENT)"""
    return bent("osw", folder, osw=script)


def test_table_with_recovery(tmp_path):
    path = one_link_a_feature(tmp_path)
    ours = sort_lists(read_text(export("tsv", "--in", path, "--out", "-"))).sort_values("id")
    theirs = sort_lists(stock("tsv", path, folder=tmp_path)).sort_values("id")
    assert ours["from_alignment"].sum() > 10
    assert set(theirs) <= set(ours)
    assert_same(ours, theirs, [name for name in theirs if name != "alignment_group_id"])


@needs_real_data
def test_strep_with_recovery(tmp_path):
    path = REAL / "strep" / "strep_aligned.osw"
    ours = read_text(export("tsv", "--in", path, "--out", "-")).sort_values("id")
    theirs = stock("tsv", path, folder=tmp_path)
    assert len(theirs) == len(ours) + 15
    shared = [n for n in theirs if not n.startswith("alignment_") and n != "aggr_Fragment_Annotation"]
    assert_same(sort_lists(ours), sort_lists(theirs.drop_duplicates("id").sort_values("id")), shared)


@pytest.mark.parametrize(
    ("path", "arguments"),
    [
        (OSW, [OFF, "--level", "precursor"]),
        (OSW, [OFF, *OPEN, "--no-exclude-decoys"]),
        (OSW, [OFF, "--top_n", 1]),
        (OSW, [OFF, "--top_n", 1, "--no-consistent_top"]),
        (OSW, [OFF, "--level", "protein"]),
        (OSW, [OFF, "--level", "protein", "--top_n", 1, "--normalization", "median"]),
        (OSW, [OFF, "--level", "protein", "--top_n", 99, "--no-consistent_top"]),
        (OSW, [OFF, "--normalization", "medianmedian"]),
        (None, ["--level", "precursor"]),
        (None, ["--level", "protein"]),
        real("strep/strep_aligned.osw", "--level", "precursor"),
        real("strep/strep_aligned.osw", "--level", "protein", "--normalization", "medianmedian"),
        real("osw/massdash.osw"),
        real("osw/galaxy_scored.osw", *OPEN, "--level", "protein"),
        real("osw/ipf.osw"),
        real("osw/ipf.osw", "--level", "precursor"),
    ],
)
def test_matrix(path, arguments, tmp_path):
    path = path or one_link_a_feature(tmp_path)
    ours = read_text(export("matrix", "--in", path, "--out", "-", *arguments))
    theirs = sort_lists(stock("matrix", path, *arguments, folder=tmp_path))
    ours = sort_lists(ours.dropna(axis="columns", how="all"))
    keys = [name for name in ours if ours[name].dtype.kind != "f"]
    assert_same(ours.sort_values(keys), theirs.sort_values(keys))


@needs_real_data
def test_small_molecules_are_the_rows_of_export_compound(tmp_path):
    path = REAL / "osw" / "compounds.osw"
    theirs = stock("compound", path, "--format", "legacy_merged", folder=tmp_path)
    theirs = theirs.rename(columns={"assay_RT": "assay_iRT", "delta_RT": "delta_iRT"}).sort_values("id")
    ours = read_text(export("tsv", "--in", path, "--out", "-", "--no-exclude-decoys")).sort_values("id")
    assert len(ours) > 10
    assert_same(ours, theirs, [name for name in theirs if not name.startswith("id_")])
    assert not {"Sequence", "FullPeptideName", "ProteinName"} & set(ours)


@pytest.mark.parametrize("name", ["tsv", "matrix"])
def test_every_option_has_pyprophets_name_and_default(name):
    from pyprophet.cli import export as theirs

    from pyprophet_alignexport.cli.export import command

    ours = {tuple(p.opts + p.secondary_opts): p for p in command.commands[name].params}
    for option in getattr(theirs, f"export_{name}").params:
        flags = tuple(option.opts + option.secondary_opts)
        if flags != ("--helphelp",):
            assert ours[flags].default == option.default, flags
            added = {"ratio", "local"} if flags == ("--normalization",) else set()
            assert set(getattr(ours[flags].type, "choices", ())) == {
                *getattr(option.type, "choices", ()),
                *added,
            }
    assert "--max_alignment_pep" in export(name, "--helphelp").stdout
