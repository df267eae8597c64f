"""SDRF-Proteomics, the sample sheet of PRIDE and quantms, read as a design.

Its headers have the form ``kind[name]``, and may repeat. A cell is plain text, or an ontology term such as
``NT=lung;AC=UBERON:0002048``, whose NT is its name.
"""

import logging
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from .spellings import is_unknown, one_spelling, warn_of_doubtful_groups
from .text_dialect import header_key
from .text_numbers import is_missing
from .text_table import TextTable

logger = logging.getLogger(__name__)

RUN = "comment[data file]"
FACTOR = "factor value["
# Replicate numbers recur across conditions, which would read as pairing. So `individuals` starts from the source.
EQUIVALENTS = {
    "BioReplicate": "source name",
    "Sample": "source name",
    "TechReplicate": "comment[technical replicate]",
    "Fraction": "comment[fraction identifier]",
}
_NOBODY = ("anonymized", "pooled", "unknown")
_FIXED_TRAITS = ("organism", "sex")
_TERM_NAME = re.compile(r"(?:^|;)\s*NT\s*=\s*([^;]*[^;\s])", re.IGNORECASE)


class Material(NamedTuple):
    """What the row of one file says of its material."""

    name: str
    condition: str
    injection: str
    fraction: str
    characteristics: dict[str, str]


def columns(table: TextTable, name: str) -> list[int]:
    """Return the columns that stand for `name`, where no header is `name` itself.

    Condition is every factor value. ``instrument`` is short for ``comment[instrument]``, and so on.
    """
    keys = [header_key(header) for header in table.headers]
    wanted = header_key(name)
    if wanted == "condition":
        return [i for i, key in enumerate(keys) if key.startswith(header_key(FACTOR))]
    long_names = [header for short, header in EQUIVALENTS.items() if header_key(short) == wanted]
    long_names += [f"{kind}[{name}]" for kind in ("factor value", "characteristics", "comment")]
    found = (table.find(header) for header in long_names)
    return next(([index] for index in found if index is not None), [])


def characteristics(table: TextTable) -> dict[str, list[str]]:
    """Return the cells of each ``characteristics[name]``, by that name's `header_key`."""
    found: dict[str, list[str]] = {}
    for index, header in enumerate(table.headers):
        if kind := re.fullmatch(r"characteristics\[(.*)\]", header_key(header)):
            name = f"{kind[1]} {index}" if kind[1] in found else kind[1]
            found[name] = one_spelling([plain(cell) for cell in table.text(index)], any_number=False)
    return found


def samples(path: Path, rows: Sequence[Material]) -> list[str]:
    """Return each row's sample. That is its source, unless each injection or fraction has a source of its own.

    Sources are one sample, named after the first, if they agree in the condition and in every characteristic,
    and their rows differ in the technical replicate or the fraction.
    """
    alike = defaultdict(list)
    for i, row in enumerate(rows):
        alike[row.condition, tuple(row.characteristics.values())].append(i)
    names = [row.name for row in rows]
    for group in alike.values():
        if _are_parts_of_one([rows[i] for i in group]):
            for i in group:
                names[i] = rows[group[0]].name
    if joined := {row.name: name for row, name in zip(rows, names, strict=True) if row.name != name}:
        logger.info(
            "%s: %s source name(s) are only further injections or fractions of a sample, as '%s' is of '%s'.",
            path,
            f"{len(joined):,}",
            *next(iter(joined.items())),
        )
    _warn_of_lone_repeats(path, rows, names)
    return names


def individuals(path: Path, rows: Sequence[Material], sample_names: Sequence[str]) -> list[str]:
    """Return each row's biological replicate: its individual if any has several samples, else its sample."""
    stated = [_known(row, "individual") for row in rows]
    warn_of_doubtful_groups(path, "characteristics[individual]", stated)
    samples_of = defaultdict(set)
    traits_of = defaultdict(set)
    members_of = defaultdict(set)
    for row, individual, sample in zip(rows, stated, sample_names, strict=True):
        if individual:
            samples_of[individual].add(sample)
            members_of[row.condition].add(individual)
            for trait in _FIXED_TRAITS:
                traits_of[individual, trait].add(_known(row, trait).casefold())
    if all(len(own) == 1 for own in samples_of.values()):
        return list(sample_names)
    doubts = [
        f"'{individual}' has more than one {trait}"
        for (individual, trait), values in traits_of.items()
        if len(values - {""}) > 1
    ]
    if all(len(members) == 1 for members in members_of.values()):
        doubts.append("no condition has two individuals")
    if doubts:
        logger.warning(
            "%s: each source name counts as a biological replicate, and characteristics[individual] is not "
            "used, because %s. A column 'BioReplicate' can say otherwise.",
            path,
            doubts[0],
        )
        return list(sample_names)
    # A sample of nobody known must not pair with an individual who happens to have its name.
    own_names = [f"source {name}" if name in samples_of else name for name in sample_names]
    return [individual or name for individual, name in zip(stated, own_names, strict=True)]


def plain(cell: str) -> str:
    """Return an ontology term's name, and any other cell as it is."""
    term = _TERM_NAME.search(cell)
    return term[1] if term else cell


def _known(row: Material, characteristic: str) -> str:
    cell = row.characteristics.get(characteristic, "")
    return "" if is_missing(cell) or is_unknown(cell) or cell.casefold() in _NOBODY else cell


def _are_parts_of_one(rows: Sequence[Material]) -> bool:
    """Tell whether no two rows are the same injection and fraction, and each source is one or the other."""
    if len({(row.injection, row.fraction) for row in rows}) < len(rows) or not all(row.name for row in rows):
        return False
    n_sources = len({row.name for row in rows})
    for parts in ([row.injection for row in rows], [row.fraction for row in rows]):
        is_stated = all(part and not is_unknown(part) for part in parts)
        pairs = {(row.name, part) for row, part in zip(rows, parts, strict=True)}
        if is_stated and len(set(parts)) > 1 and len(pairs) == n_sources:
            return True
    return False


def _warn_of_lone_repeats(path: Path, rows: Sequence[Material], names: Sequence[str]) -> None:
    """A sample whose only injection is a second or a third is a repeat of another, which the file does not name."""
    injections = defaultdict(set)
    for row, name in zip(rows, names, strict=True):
        injections[name].add(row.injection)
    numbers = {name: min(own) for name, own in injections.items() if len(own) == 1}
    lone = [name for name, number in numbers.items() if name and number.isdecimal() and int(number) > 1]
    if lone:
        logger.warning(
            "%s: %s source name(s), such as '%s', are technical replicates, but the file does not show of which "
            "sample. They count as biological replicates; give a sample's injections one source name.",
            path,
            f"{len(lone):,}",
            lone[0],
        )
