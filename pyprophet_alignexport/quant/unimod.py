"""Ids and names from UniMod (unimod.org; Creasy and Cottrell 2004), for telling isotope labels."""

# Every "Label:", and the heavy forms of the tags that are used to quantify peptides in the same run.
HEAVY = {
    56: "Acetyl:2H(3)", 59: "Propionyl:13C(3)", 65: "Succinyl:2H(4)", 66: "Succinyl:13C(4)",
    97: "Propionamide:2H(3)", 184: "Label:13C(9)", 185: "Label:13C(9)+Phospho", 188: "Label:13C(6)",
    193: "Label:18O(2)", 199: "Dimethyl:2H(4)", 258: "Label:18O(1)", 259: "Label:13C(6)15N(2)",
    262: "Label:2H(3)", 267: "Label:13C(6)15N(4)", 268: "Label:13C(5)15N(1)", 269: "Label:13C(9)15N(1)",
    284: "Methyl:2H(2)", 298: "Methyl:2H(3)", 329: "Methyl:2H(3)13C(1)", 330: "Dimethyl:2H(6)13C(2)",
    364: "ICPL:13C(6)", 481: "Label:2H(4)", 510: "Dimethyl:2H(4)13C(2)", 687: "ICPL:2H(4)",
    695: "Label:13C(6)15N(1)", 696: "Label:2H(9)13C(6)15N(2)", 772: "Label:13C(5)",
    775: "Carboxymethyl:13C(2)", 799: "Label:13C(6)+GG", 834: "Label:2H(4)+Acetyl",
    835: "Label:13C(6)+Acetyl", 836: "Label:13C(6)15N(2)+Acetyl", 853: "Label:2H(4)+GG",
    862: "Label:13C(1)2H(3)", 864: "Label:13C(6)15N(2)+GG", 866: "ICPL:13C(6)2H(4)",
    885: "Label:13C(1)2H(3)+Oxidation", 889: "mTRAQ:13C(3)15N(1)", 897: "Label:15N(4)",
    923: "Label:13C(4)15N(2)+GG", 944: "Label:15N(2)2H(9)", 986: "Label:13C(6)+Dimethyl",
    987: "Label:13C(6)15N(2)+Dimethyl", 994: "Label:15N(1)", 995: "Label:15N(2)", 996: "Label:15N(3)",
    1004: "Label:13C(6)15N(4)+Methyl", 1005: "Label:13C(6)15N(4)+Dimethyl",
    1006: "Label:13C(6)15N(4)+Methyl:2H(3)13C(1)", 1007: "Label:13C(6)15N(4)+Dimethyl:2H(6)13C(2)",
    1266: "Label:13C(4)", 1267: "Label:13C(4)+Oxidation", 1291: "Dimethyl:2H(6)", 1296: "Label:13C(3)",
    1297: "Label:13C(3)15N(1)", 1298: "Label:13C(4)15N(1)", 1299: "Label:2H(10)", 1300: "Label:2H(4)13C(1)",
    1302: "mTRAQ:13C(6)15N(2)", 1306: "Propyl:2H(6)", 1370: "Label:2H(3)+Oxidation",
    1371: "Trimethyl:2H(9)", 1372: "Acetyl:13C(2)", 1402: "Label:2H(7)15N(4)", 1403: "Label:2H(6)15N(1)",
    1414: "Trimethyl:13C(3)2H(9)", 1787: "Label:13C(2)15N(2)", 2088: "Label:13C(2)15N(1)",
    2122: "Label:13C(6)15N(2)+TMT6plex", 2123: "Label:13C(6)15N(2)+TMTpro",
}  # fmt: skip

# What is left of one of those without its heavy isotopes.
LIGHT_IDS = {
    "Acetyl": 1, "Carboxymethyl": 6, "Dimethyl": 36, "GG": 121, "ICPL": 365, "Methyl": 34, "mTRAQ": 888,
    "Oxidation": 35, "Phospho": 21, "Propionamide": 24, "Propionyl": 58, "Propyl": 1305, "Succinyl": 64,
    "Trimethyl": 37, "TMT6plex": 737, "TMTpro": 2016,
}  # fmt: skip
