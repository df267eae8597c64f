import re

import pytest

from pyprophet_alignexport.quant.labels import form_of, label_pattern, labels_of
from pyprophet_alignexport.quant.unimod import BY_MASS, HEAVY, LIGHT_IDS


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
        ("PEPK[+8.014]", "PEPK", 8),
        ("PEPK[8.0142]", "PEPK", 8),
        ("C[+57]PEPR[+10]", "C[+57]PEPR", 10),
        ("M[147]PEPK[136]", "M[147]PEPK", 8),
        ("n[37]PEPK[+36.08]", "n[29]PEPK[+28.03]", 16),
        ("PEPK[Lys8]", "PEPK", 8),
        ("PEPK[Label:13C(6)15N(2) (K)]", "PEPK", 8),
        ("PEC(UniMod:106)K", "PEC(UniMod:105)K", 9),
        ("PEC(ICAT-D:2H(8))K", "PEC(ICAT-D)K", 8),
        ("PEC(NEM:2H(5))K", "PEC(Nethylmaleimide)K", 5),
        ("PEC[+130.079]K", "PEC[+125.048]K", 5),
        ("S[166.998]W[+3.995]R[+0.984]K[+42.011]", "S[166.998]W[+3.995]R[+0.984]K[+42.011]", 0),
        ("PEPK(UniMod:2590)S(UniMod:25)", "PEPK(UniMod:2590)S(UniMod:25)", 0),
        (".(UniMod:737)PEPC(Cation:Na)K(Delta:H(2)C(2))", ".(UniMod:737)PEPC(Cation:Na)K(Delta:H(2)C(2))", 0),
    ],
)
def test_a_form(sequence, light, neutrons):
    form = form_of(sequence)
    assert (form.light_sequence, form.neutrons) == (light, neutrons)
    assert not form.is_doubtful
    assert re.search(label_pattern(), sequence) or not neutrons


def test_every_label_weighs_what_unimod_says():
    import pyopenms

    database = pyopenms.ModificationsDB()
    known = (database.getModification(i) for i in range(database.getNumberOfModifications()))
    mass = {found.getUniModRecordId(): found.getDiffMonoMass() for found in known}
    for number, name in HEAVY.items():
        form = form_of(f"K(UniMod:{number})")
        left = [mass[i] for i in LIGHT_IDS.values() if form.light_sequence == f"K(UniMod:{i})"]
        assert round(mass[number] - sum(left)) == form.neutrons == form_of(f"K({name})").neutrons
        for residue in BY_MASS.get(number, ""):
            own = (
                1.007825
                if residue == "n"
                else pyopenms.AASequence.fromString(residue).getMonoWeight() - 18.010565
            )
            for digits in (0, 1, 3):
                for sign, base in (("+", 0), ("", own)):
                    sequence = f"{residue}[{sign}{base + mass[number]:.{digits}f}]"
                    light = residue + "".join(f"[{sign}{base + tag:.{digits}f}]" for tag in left)
                    assert form_of(sequence)[:2] == (light, ((residue, name.upper()),))
                    assert re.search(label_pattern(), sequence)


def labels(*sequences):
    return {sequence: label for sequence, (label, _) in labels_of(sequences).items()}


def test_a_label_needs_no_light_twin():
    assert labels("AK(UniMod:259)", "CK", "CM(UniMod:35)K") == {"AK(UniMod:259)": "H"}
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


def test_a_heavy_proline_is_a_satellite_only_beside_heavy_arginine_or_lysine():
    forms = {
        "APR(UniMod:188)": "M",
        "AP(UniMod:772)R(UniMod:188)": "M+Pro",
        "APR(UniMod:267)": "H",
        "AP(UniMod:268)R(UniMod:267)": "H+Pro",
        "AP(UniMod:268)R": "L+Pro",
        "CP(UniMod:268)R": "H",
    }
    assert labels("APR", "CPR", *forms) == forms
