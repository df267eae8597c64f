"""Ids, names and masses from UniMod (unimod.org; Creasy and Cottrell 2004), for telling isotope labels."""

# Every "Label:", and the heavy forms of the tags that are used to quantify peptides in the same run.
HEAVY = {
    9: "ICAT-G:2H(8)", 12: "ICAT-D:2H(8)", 56: "Acetyl:2H(3)", 59: "Propionyl:13C(3)",
    61: "GIST-Quat:2H(3)", 62: "GIST-Quat:2H(6)", 63: "GIST-Quat:2H(9)", 65: "Succinyl:2H(4)",
    66: "Succinyl:13C(4)", 91: "ESP:2H(10)", 95: "IMID:2H(4)", 97: "Propionamide:2H(3)",
    106: "ICAT-C:13C(9)", 124: "ICAT-H:13C(6)", 171: "NBS:13C(6)", 184: "Label:13C(9)",
    185: "Label:13C(9)+Phospho", 188: "Label:13C(6)", 193: "Label:18O(2)", 196: "QAT:2H(3)",
    198: "EQAT:2H(5)", 199: "Dimethyl:2H(4)", 212: "NEIAA:2H(5)", 258: "Label:18O(1)",
    259: "Label:13C(6)15N(2)", 262: "Label:2H(3)", 267: "Label:13C(6)15N(4)", 268: "Label:13C(5)15N(1)",
    269: "Label:13C(9)15N(1)", 284: "Methyl:2H(2)", 286: "SulfanilicAcid:13C(6)", 298: "Methyl:2H(3)",
    329: "Methyl:2H(3)13C(1)", 330: "Dimethyl:2H(6)13C(2)", 364: "ICPL:13C(6)",
    412: "Phenylisocyanate:2H(5)", 464: "SPITC:13C(6)", 477: "TMAB:2H(9)", 481: "Label:2H(4)",
    499: "IGBP:13C(2)", 510: "Dimethyl:2H(4)13C(2)", 687: "ICPL:2H(4)", 695: "Label:13C(6)15N(1)",
    696: "Label:2H(9)13C(6)15N(2)", 763: "BEMAD_ST:2H(6)", 764: "BEMAD_C:2H(6)", 772: "Label:13C(5)",
    775: "Carboxymethyl:13C(2)", 776: "NEM:2H(5)", 792: "AEC-MAEC:2H(4)", 799: "Label:13C(6)+GG",
    834: "Label:2H(4)+Acetyl", 835: "Label:13C(6)+Acetyl", 836: "Label:13C(6)15N(2)+Acetyl",
    853: "Label:2H(4)+GG", 862: "Label:13C(1)2H(3)", 864: "Label:13C(6)15N(2)+GG", 866: "ICPL:13C(6)2H(4)",
    885: "Label:13C(1)2H(3)+Oxidation", 889: "mTRAQ:13C(3)15N(1)", 897: "Label:15N(4)",
    923: "Label:13C(4)15N(2)+GG", 944: "Label:15N(2)2H(9)", 986: "Label:13C(6)+Dimethyl",
    987: "Label:13C(6)15N(2)+Dimethyl", 994: "Label:15N(1)", 995: "Label:15N(2)", 996: "Label:15N(3)",
    1004: "Label:13C(6)15N(4)+Methyl", 1005: "Label:13C(6)15N(4)+Dimethyl",
    1006: "Label:13C(6)15N(4)+Methyl:2H(3)13C(1)", 1007: "Label:13C(6)15N(4)+Dimethyl:2H(6)13C(2)",
    1019: "ICDID:2H(6)", 1266: "Label:13C(4)", 1267: "Label:13C(4)+Oxidation", 1291: "Dimethyl:2H(6)",
    1296: "Label:13C(3)", 1297: "Label:13C(3)15N(1)", 1298: "Label:13C(4)15N(1)", 1299: "Label:2H(10)",
    1300: "Label:2H(4)13C(1)", 1302: "mTRAQ:13C(6)15N(2)", 1306: "Propyl:2H(6)",
    1370: "Label:2H(3)+Oxidation", 1371: "Trimethyl:2H(9)", 1372: "Acetyl:13C(2)",
    1398: "Iodoacetanilide:13C(6)", 1402: "Label:2H(7)15N(4)", 1403: "Label:2H(6)15N(1)",
    1414: "Trimethyl:13C(3)2H(9)", 1787: "Label:13C(2)15N(2)", 1993: "TMPP-Ac:13C(9)",
    2088: "Label:13C(2)15N(1)", 2122: "Label:13C(6)15N(2)+TMT6plex", 2123: "Label:13C(6)15N(2)+TMTpro",
}  # fmt: skip

# What is left of one of those without its heavy isotopes.
LIGHT_IDS = {
    "Acetyl": 1, "AEC-MAEC": 472, "BEMAD_C": 736, "BEMAD_ST": 735, "Carboxymethyl": 6, "Dimethyl": 36,
    "EQAT": 197, "ESP": 90, "GG": 121, "GIST-Quat": 60, "ICAT-C": 105, "ICAT-D": 13, "ICAT-G": 8,
    "ICAT-H": 123, "ICDID": 1018, "ICPL": 365, "IGBP": 243, "IMID": 94, "Iodoacetanilide": 1397,
    "Methyl": 34, "mTRAQ": 888, "NBS": 172, "NEIAA": 211, "Nethylmaleimide": 108, "Oxidation": 35,
    "Phenylisocyanate": 411, "Phospho": 21, "Propionamide": 24, "Propionyl": 58, "Propyl": 1305, "QAT": 195,
    "SPITC": 261, "Succinyl": 64, "SulfanilicAcid": 285, "TMAB": 476, "TMPP-Ac": 827, "TMT6plex": 737,
    "TMTpro": 2016, "Trimethyl": 37,
}  # fmt: skip
LIGHT_NAMES = {"NEM": "Nethylmaleimide"}  # Where that is not the start of the heavy form's name.

# What search engines call the amino acids of SILAC.
NICKNAMES = {
    "lys4": 481,
    "lys6": 188,
    "lys8": 259,
    "arg6": 188,
    "arg10": 267,
    "leu7": 695,
    "pro5": 772,
    "pro6": 268,
}

# The labels that a mass is enough to tell, even a whole number, and their residues. n is the N-terminus.
BY_MASS = {
    481: "K", 188: "IKLR", 259: "K", 267: "R", 695: "IL", 268: "PV", 772: "P", 269: "F", 1297: "A", 262: "LM",
    862: "M", 885: "M", 835: "K", 836: "K", 799: "K", 864: "K", 199: "Kn", 510: "Kn", 330: "Kn", 889: "Kn",
    1302: "Kn", 106: "C", 12: "C", 776: "C",
}  # fmt: skip
LIGHT_MASSES = {
    "Acetyl": 42.010565, "Dimethyl": 28.031300, "GG": 114.042927, "ICAT-C": 227.126991,
    "ICAT-D": 442.224991, "mTRAQ": 140.094963, "Nethylmaleimide": 125.047679, "Oxidation": 15.994915,
}  # fmt: skip
RESIDUE_MASSES = {
    "A": 71.037114, "C": 103.009185, "F": 147.068414, "I": 113.084064, "K": 128.094963, "L": 113.084064,
    "M": 131.040485, "P": 97.052764, "R": 156.101111, "V": 99.068414, "n": 1.007825,
}  # fmt: skip
