import pytest

from pyprophet_alignexport.quant.labels import form_of, labels_of
from pyprophet_alignexport.quant.unimod import HEAVY, LIGHT_IDS


@pytest.mark.parametrize(
    ("sequence", "light", "neutrons"),
    [
        ("PEPK(UniMod:259)", "PEPK", 8),
        ("PEPR(Label:13C(6)15N(4))", "PEPR", 10),
        ("PEPK[UNIMOD:188]", "PEPK", 6),
        ("C(UniMod:4)K(UniMod:481)M(UniMod:35)R(UniMod:188)", "C(UniMod:4)KM(UniMod:35)R", 10),
        (".(UniMod:330)PEPK(UniMod:330)", ".(UniMod:36)PEPK(UniMod:36)", 16),
        (".(Dimethyl:2H(4))PEPR", ".(Dimethyl)PEPR", 4),
        ("PEK(UniMod:836)R", "PEK(UniMod:1)R", 8),
        ("PER(Label:13C(6)15N(4)+Methyl:2H(3)13C(1))", "PER(Methyl)", 14),
        ("PEPK.(UniMod:193)", "PEPK", 4),
        ("PEPK(UniMod:2590)S(UniMod:25)", "PEPK(UniMod:2590)S(UniMod:25)", 0),
        (".(UniMod:737)PEPC(Cation:Na)K(Delta:H(2)C(2))", ".(UniMod:737)PEPC(Cation:Na)K(Delta:H(2)C(2))", 0),
    ],
)
def test_a_form(sequence, light, neutrons):
    form = form_of(sequence)
    assert (form.light_sequence, form.neutrons) == (light, neutrons)


def test_every_label_weighs_what_unimod_says():
    import pyopenms

    database = pyopenms.ModificationsDB()
    known = (database.getModification(i) for i in range(database.getNumberOfModifications()))
    mass = {found.getUniModRecordId(): found.getDiffMonoMass() for found in known}
    for number, name in HEAVY.items():
        form = form_of(f"K(UniMod:{number})")
        left = [mass[i] for i in LIGHT_IDS.values() if form.light_sequence == f"K(UniMod:{i})"]
        assert round(mass[number] - sum(left)) == form.neutrons == form_of(f"K({name})").neutrons


def labels(*sequences):
    return {sequence: label for sequence, (label, _) in labels_of(sequences).items()}


def test_labels_count_only_where_a_peptide_has_two_forms():
    assert labels("AK(UniMod:259)", "CK", "CM(UniMod:35)K") == {}
    assert labels_of(["AK(UniMod:259)", "CK", "CK(UniMod:259)"]) == {
        "AK(UniMod:259)": ("H", "AK"),
        "CK(UniMod:259)": ("H", "CK"),
    }


def test_one_label_is_heavy_in_a_pair_and_medium_among_three():
    assert labels("AR", "AR(UniMod:188)") == {"AR(UniMod:188)": "H"}
    three = ["AR", "AR(UniMod:188)", "AR(UniMod:267)"]
    assert labels(*three, "CR", "CR(UniMod:188)", "DR(UniMod:267)", "EK(UniMod:188)") == {
        "AR(UniMod:188)": "M",
        "AR(UniMod:267)": "H",
        "CR(UniMod:188)": "M",
        "DR(UniMod:267)": "H",
        "EK(UniMod:188)": "H",
    }


def test_a_partly_labelled_form_is_kept_apart_and_makes_no_other_medium():
    partly, fully = "AKCK(UniMod:259)", "AK(UniMod:259)CK(UniMod:259)"
    assert labels("AKCK", partly, fully, "DK(UniMod:259)") == {partly: "M", fully: "H", "DK(UniMod:259)": "H"}


def test_more_than_three_forms_stay_apart():
    assert list(labels("K", "K(UniMod:481)", "K(UniMod:188)", "K(UniMod:259)").values()) == ["M1", "M2", "H"]
