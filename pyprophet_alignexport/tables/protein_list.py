"""A list of proteins that a user gives: one name a line, a table's column, or the headers of a FASTA file."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from ..core.errors import InputError
from .spellings import loose_header
from .text_bytes import read_utf8
from .text_numbers import SPACE, is_missing, is_number
from .text_table import parse_text_table

logger = logging.getLogger(__name__)

MAX_BYTES = 200_000_000
_TITLE_LINES = 20  # A header is looked for no further down.
# The first that a table has is its column of proteins.
_HEADERS = (
    *("ProteinName", "Protein", "Protein ID", "Protein group", "Protein accession", "Accession"),
    *("PG.ProteinGroups", "PG.ProteinAccessions", "UniProt", "UniProt ID", "UniProt accession", "Entry"),
    *("Entry name", "ID", "Name"),
)
_UNIPROT = re.compile(r"(?:sp|tr)\|([^|]+)\|([^|]+)")


class ProteinMatch(NamedTuple):
    """The library's proteins that a list names, as the library spells them, and the names that fit none."""

    proteins: list[str]
    unmatched: list[str]


def read_protein_list(path: Path) -> list[str]:
    """Return the names in `path`, each once and in order. A group such as ``P1;P2`` gives each of its members."""
    data = read_utf8(path, MAX_BYTES)
    lines = [line.strip(SPACE) for line in data.decode().splitlines()]
    cells = [line for line in lines if line.startswith(">")] or _cells(path, data, lines)
    members = (member.strip(SPACE + '">') for cell in cells for member in _members(cell))
    names = [member for member in members if not is_missing(member)]
    if not names:
        raise InputError(f"{path}: names no proteins; give one name a line")
    return list(dict.fromkeys(names))


def match_proteins(names: Iterable[str], library: Iterable[str]) -> ProteinMatch:
    """Find `names` among the `library`'s protein cells, which may be groups such as ``P1;P2``.

    Letter case does not count, and ``sp|P02769|ALBU_BOVIN`` is also ``P02769`` and ``ALBU_BOVIN``, on either side.
    A description may follow a name, after a space.
    """
    known = defaultdict(set)
    for cell in library:
        for protein in cell.split(";"):
            for key in _keys(protein):
                known[key].add(protein)

    def find(name: str) -> set[str]:
        return {protein for key in _keys(name) for protein in known.get(key, ())}

    found = {name: find(name) or find(name.partition(" ")[0]) for name in names}
    proteins = sorted(set().union(*found.values()))
    return ProteinMatch(proteins, [name for name, own in found.items() if not own])


def _keys(name: str) -> list[str]:
    name = re.sub("^1/", "", name.casefold())  # SpectraST counts a peptide's proteins before their names.
    uniprot = _UNIPROT.fullmatch(name.partition(" ")[0])
    return [name, *uniprot.groups()] if uniprot else [name]


def _members(cell: str) -> list[str]:
    if cell.startswith(">"):
        return cell[1:].split()[:1]
    return re.split("[;,\t]", cell)


def _cells(path: Path, data: bytes, lines: list[str]) -> list[str]:
    """Return the column of proteins: the one that a header names, or else the first."""
    lines = [line for line in lines if line.strip(";,") and not re.match("#|sep=.$", line)]
    for i, line in enumerate(lines[:_TITLE_LINES]):
        headers = re.split("[\t,;|]", line.replace('"', "").rstrip(";,"))
        column = _protein_column(headers)
        if column is None:
            continue
        logger.info("%s: the proteins are those under '%s'.", path, headers[column].strip(SPACE))
        if len(headers) == 1:
            return lines[i + 1 :]
        return parse_text_table(path, data, expected=headers).text(headers[column].strip(SPACE))
    rows = [line.split("\t") if "\t" in line else line.strip(",").split(",") for line in lines]
    if len(rows) > 1 and all(len(row) > 1 for row in rows):
        column = int(all(is_number(row[0]) for row in rows))  # After the rows' numbers.
        logger.warning(
            "%s: has several columns, and none is called 'Protein'; column %s is read.", path, column + 1
        )
        return [row[column] for row in rows]
    return lines


def _protein_column(headers: list[str]) -> int | None:
    if headers in (["x"], ["", "x"]):  # As R saves a vector.
        return len(headers) - 1
    own = [loose_header(header) for header in headers]
    return next((own.index(key) for key in map(loose_header, _HEADERS) if key in own), None)
