"""Isotope labels: which modified sequences are light, medium and heavy forms of one peptide."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from .unimod import HEAVY, LIGHT_IDS

LIGHT_LABEL, MEDIUM_LABEL, HEAVY_LABEL = "L", "M", "H"

_ISOTOPES = r"(?:(?:2H|13C|15N|18O)\([0-9]+\))+"
_NAME = rf"(?:[a-z][a-z0-9]*:{_ISOTOPES})(?:\+[a-z0-9]+(?::{_ISOTOPES})?)?"
# Finds a label, by id or by name. Python and DuckDB read it alike.
LABEL_PATTERN = rf"(?i)([(\[])(?:(unimod:)({'|'.join(map(str, HEAVY))})|({_NAME}))([)\]])"
_LABEL = re.compile(LABEL_PATTERN)
_NEUTRONS = {"2H": 1, "13C": 1, "15N": 1, "18O": 2}
_ISOTOPE = re.compile(rf"({'|'.join(_NEUTRONS)})\(([0-9]+)\)")
_LOOSE_END = re.compile(r"^[.-](?=[A-Z])|[.-]$")  # The dot or dash that set a terminal label off.
_BRACKETED = re.compile(r"\((?:[^()]|\([^()]*\))*\)|\[[^\]]*\]")


@dataclass(frozen=True)
class Form:
    """A modified sequence: the same without heavy isotopes, their extra neutrons, and each (residue, label)."""

    light_sequence: str
    neutrons: int
    sites: frozenset[tuple[str, str]]


def form_of(sequence: str) -> Form:
    """Take the labels of a modified sequence apart. A heavy tag leaves its light form behind."""
    sites = []

    def lighten(match: re.Match[str]) -> str:
        opening, prefix, number, name, closing = match.groups()
        name = name or HEAVY[int(number)]
        residues = re.sub("[^A-Z]", "", _BRACKETED.sub("", sequence[: match.start()]))
        sites.append((residues[-1:], name.upper()))
        tag = name.rpartition("+")[2].partition(":")[0]
        if tag.lower() == "label":
            return ""
        return f"{opening}{prefix}{LIGHT_IDS[tag]}{closing}" if prefix else f"{opening}{tag}{closing}"

    light = _LABEL.sub(lighten, sequence)
    isotopes = [found for _, name in sites for found in _ISOTOPE.findall(name)]
    neutrons = sum(_NEUTRONS[isotope] * int(count) for isotope, count in isotopes)
    return Form(_LOOSE_END.sub("", light) if sites else light, neutrons, frozenset(sites))


def labels_of(sequences: Iterable[str]) -> dict[str, tuple[str, str]]:
    """Return the label and the light sequence of each labelled sequence; the others are light.

    The result is empty unless some peptide has two forms. Of a peptide's labelled forms the heaviest is H,
    and a lighter one M; several lighter ones are M1, M2 and so on. A peptide's only labelled form is H,
    unless other peptides show that its labels are the medium ones.
    """
    forms = {sequence: form_of(sequence) for sequence in sequences}
    masses = defaultdict(set)
    for form in forms.values():
        masses[form.light_sequence].add(form.neutrons)
    if all(len(found) == 1 for found in masses.values()):
        return {}
    labelled = {sequence: form for sequence, form in forms.items() if form.neutrons}
    ranked = {sequence: sorted(masses[form.light_sequence] - {0}) for sequence, form in labelled.items()}

    names = {s: _name(form.neutrons, ranked[s]) for s, form in labelled.items() if len(ranked[s]) > 1}
    medium, heavy = (
        {site for sequence, name in names.items() if name == wanted for site in labelled[sequence].sites}
        for wanted in (MEDIUM_LABEL, HEAVY_LABEL)
    )
    return {
        sequence: (
            names.get(sequence) or (MEDIUM_LABEL if form.sites <= medium - heavy else HEAVY_LABEL),
            form.light_sequence,
        )
        for sequence, form in labelled.items()
    }


def _name(neutrons: int, ranked: list[int]) -> str:
    if neutrons == ranked[-1]:
        return HEAVY_LABEL
    return MEDIUM_LABEL if len(ranked) == 2 else f"{MEDIUM_LABEL}{ranked.index(neutrons) + 1}"
