"""Isotope labels: which modified sequences are light, medium and heavy forms of one peptide."""

import re
from collections import defaultdict
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

from .unimod import BY_MASS, HEAVY, LIGHT_IDS, LIGHT_MASSES, LIGHT_NAMES, NICKNAMES, RESIDUE_MASSES

LIGHT_LABEL = "L"
MEDIUM_LABEL = "M"
HEAVY_LABEL = "H"
SATELLITE = (
    "+Pro"  # Follows the label of a form whose proline is heavy too. Cells make it from heavy arginine.
)

_EXTRA_MASS = {"2H": 1.006277, "13C": 1.003355, "15N": 0.997035, "18O": 2.004246}
_ISOTOPE = re.compile(rf"({'|'.join(_EXTRA_MASS)})\(([0-9]+)\)")
_ISOTOPES = r"(?:(?:2H|13C|15N|18O)\([0-9]+\))+"
# Search engines add the site to a name, as in "Label:13C(6) (K)".
_NAME = re.compile(
    rf"([a-z][\w-]*:{_ISOTOPES}(?:\+[a-z0-9]+(?::{_ISOTOPES})?)?)( \([^()]*\))?", re.IGNORECASE
)
_ID = re.compile(r"(unimod:)([0-9]+)", re.IGNORECASE)
_MASS = re.compile(r"(\+?)([0-9]+(?:\.([0-9]+))?)")
_MODIFICATION = re.compile(r"\((?:[^()]|\([^()]*\))*\)|\[[^\]]*\]")
_LOOSE_END = re.compile(r"^[.-](?=[A-Z])|[.-]$")  # The dot or dash that set a terminal label off.
_WORDS_OF_A_LABEL = "13C|15N|18O|:2H|label|silac|heavy"
_LABEL_MASSES = range(3, 12)  # In daltons. Hardly any other modification adds so little.


class Site(NamedTuple):
    """A label by its UniMod name, and its residue, which is ``n`` at the N-terminus."""

    residue: str
    name: str


class Form(NamedTuple):
    """A modified sequence, taken apart."""

    light_sequence: str  # The same without heavy isotopes.
    sites: tuple[Site, ...]  # Its labels, in order.
    is_doubtful: bool  # It has a modification that looks like a label, but is none that is known.

    @property
    def neutrons(self) -> int:
        return sum(round(extra_mass(site.name)) for site in self.sites)


@cache
def extra_mass(name: str) -> float:
    """Return what the heavy isotopes in a UniMod name add, in daltons."""
    return sum(_EXTRA_MASS[isotope] * int(count) for isotope, count in _ISOTOPE.findall(name.upper()))


def label_pattern() -> str:
    """Return an expression, for Python or DuckDB, that finds every label and doubtful one, and little else."""
    masses = set(_LABEL_MASSES)
    for number, residues in BY_MASS.items():
        for base in (0, *(RESIDUE_MASSES[residue] for residue in residues)):
            mass = base + _added_mass(HEAVY[number])
            masses |= {int(mass), round(mass)}
    ids = "|".join(map(str, HEAVY))
    whole_masses = "|".join(map(str, sorted(masses)))
    words = "|".join([_WORDS_OF_A_LABEL, *NICKNAMES])
    return rf"(?i)[(\[](?:unimod:(?:{ids})[)\]]|\+?(?:{whole_masses})[.)\]]|[^)\]]*(?:{words}))"


def form_of(sequence: str) -> Form:
    """Take the labels of a modified sequence apart. A heavy tag leaves its light form behind."""
    sites = []
    doubts = []

    def lighten(match: re.Match[str]) -> str:
        opening = match[0][0]
        text = match[0][1:-1]
        closing = match[0][-1]
        residue = re.sub("[^A-Z]", "", _MODIFICATION.sub("", sequence[: match.start()]))[-1:] or "n"
        label = _label(residue, text)
        if label is None:
            doubts.append(_looks_like_a_label(residue, text))
            return match[0]
        name, light_text = label
        sites.append(Site(residue, name.upper()))
        return f"{opening}{light_text}{closing}" if light_text else ""

    light = _MODIFICATION.sub(lighten, sequence)
    return Form(_LOOSE_END.sub("", light) if sites else light, tuple(sites), any(doubts))


def labels_of(sequences: Iterable[str]) -> dict[str, tuple[str, str]]:
    """Return the label and the light sequence of each labelled sequence; the others are light.

    Of a peptide's labelled forms the heaviest is H, and a lighter one M; several lighter ones are M1, M2 and
    so on. A peptide's only labelled form is H, unless other peptides show that its labels are the medium ones.
    A proline satellite takes no part in that ranking, and is named after the form that it accompanies.
    """
    forms = {sequence: form for sequence in sequences if (form := form_of(sequence)).sites}
    satellites = _satellites(forms)
    forms |= satellites
    masses = defaultdict(set)
    for form in forms.values():
        masses[form.light_sequence].add(form.neutrons)
    ranked = {light: sorted(found - {0}) for light, found in masses.items()}

    names = {}
    sites_of: dict[str, set[Site]] = defaultdict(set)
    for sequence, form in forms.items():
        if not form.sites:
            names[sequence] = LIGHT_LABEL
        elif len(ranked[form.light_sequence]) > 1:
            names[sequence] = _name(form.neutrons, ranked[form.light_sequence])
            sites_of[names[sequence]].update(form.sites)
    medium = sites_of[MEDIUM_LABEL] - sites_of[HEAVY_LABEL]
    labels = {}
    for sequence, form in forms.items():
        name = names.get(sequence) or (MEDIUM_LABEL if medium.issuperset(form.sites) else HEAVY_LABEL)
        labels[sequence] = (name + SATELLITE * (sequence in satellites), form.light_sequence)
    return labels


def by_weight(labels: Iterable[str]) -> list[str]:
    """Sort labels from light to heavy."""
    return sorted(labels, key=lambda label: ("LMH".index(label[0]), label))


def unlike_heavy_forms(labels: dict[str, tuple[str, str]]) -> tuple[str, str] | None:
    """Return two sequences that are both H, though they label one residue differently, if there are any."""
    first: dict[str, tuple[str, str]] = {}
    for sequence in sorted(sequence for sequence, (label, _) in labels.items() if label == HEAVY_LABEL):
        for residue, name in form_of(sequence).sites:
            isotopes = name.partition("+")[0]  # Without a modification that the residue has as well.
            other_isotopes, other = first.setdefault(residue, (isotopes, sequence))
            if isotopes != other_isotopes:
                return other, sequence
    return None


@cache
def _label(residue: str, text: str) -> tuple[str, str] | None:
    """If the modification `text` is a label, return its UniMod name, and its light form in the same notation."""
    if (found := _ID.fullmatch(text)) and int(found[2]) in HEAVY:
        name = HEAVY[int(found[2])]
        return name, _tag(name) and f"{found[1]}{LIGHT_IDS[_tag(name)]}"
    if found := _NAME.fullmatch(text):
        return found[1], _tag(found[1]) and _tag(found[1]) + (found[2] or "")
    if text.lower() in NICKNAMES:
        return HEAVY[NICKNAMES[text.lower()]], ""
    if found := _MASS.fullmatch(text):
        return _label_by_mass(residue, found[1], float(found[2]), len(found[3] or ""))
    return None


def _label_by_mass(residue: str, sign: str, mass: float, decimals: int) -> tuple[str, str] | None:
    """A mass without a sign may include the residue's, as in ``K[136]``."""
    tolerance = 0.5 * 10.0**-decimals + 0.001
    for name in (HEAVY[number] for number, residues in BY_MASS.items() if residue in residues):
        for base in (0,) if sign else (0, RESIDUE_MASSES[residue]):
            if abs(base + _added_mass(name) - mass) <= tolerance:
                return name, _tag(name) and f"{sign}{base + LIGHT_MASSES[_tag(name)]:.{decimals}f}"
    return None


def _looks_like_a_label(residue: str, text: str) -> bool:
    if mass := _MASS.fullmatch(text):
        return int(float(mass[2])) in _LABEL_MASSES and residue != "W"  # Kynurenine adds 4 Da to W.
    return bool(re.search(_WORDS_OF_A_LABEL, text, re.IGNORECASE))


def _tag(name: str) -> str:
    """Return the modification that is left of a label without its heavy isotopes, or nothing."""
    tag = name.rpartition("+")[2].partition(":")[0]
    return "" if tag.lower() == "label" else LIGHT_NAMES.get(tag, tag)


def _added_mass(name: str) -> float:
    return extra_mass(name) + (LIGHT_MASSES[_tag(name)] if _tag(name) else 0)


def _satellites(forms: dict[str, Form]) -> dict[str, Form]:
    """Return the forms of SILAC peptides that have a heavy proline, each without that label."""
    residues: dict[str, set[str]] = defaultdict(set)
    for form in forms.values():
        residues[form.light_sequence].update(site.residue for site in form.sites)
    silac = {light for light, own in residues.items() if {"P"} < own <= {"P", "K", "R"}}
    return {
        sequence: form._replace(sites=tuple(site for site in form.sites if site.residue != "P"))
        for sequence, form in forms.items()
        if form.light_sequence in silac and any(site.residue == "P" for site in form.sites)
    }


def _name(neutrons: int, ranked: list[int]) -> str:
    if neutrons == ranked[-1]:
        return HEAVY_LABEL
    return MEDIUM_LABEL if len(ranked) == 2 else f"{MEDIUM_LABEL}{ranked.index(neutrons) + 1}"
