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
# The first that a table has is its column of proteins.
_HEADERS = (
    *("ProteinName", "Protein", "Protein ID", "Protein group", "Protein accession", "Accession"),
    *("PG.ProteinGroups", "PG.ProteinAccessions", "UniProt", "UniProt ID", "UniProt accession", "Entry"),
    *("Entry name", "ID", "Name", "x"),  # R calls a saved vector x.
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
    """
    known = defaultdict(set)
    for cell in library:
        for protein in cell.split(";"):
            for key in _keys(protein):
                known[key].add(protein)
    found = {name: set().union(*(known.get(key, ()) for key in _keys(name))) for name in names}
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
    """Return the column of proteins. Without a header that tells which it is, there may be only one."""
    lines = [line for line in lines if line.strip(";,") and not re.match("#|sep=.$", line)]
    headers = [loose_header(header) for header in _HEADERS]
    top = [re.split("[\t,;|]", line.replace('"', "")) for line in lines[:20]]
    named = [i for i, cells in enumerate(top) if set(map(loose_header, cells)) & set(headers)]
    if named and len(list(filter(None, top[named[0]]))) == 1 and top[named[0]][0]:
        return lines[named[0] + 1 :]
    if named:
        expected = [cell for cell in top[named[0]] if cell]
        table = parse_text_table(path, data, expected=expected)
        own = [loose_header(header) for header in table.headers]
        column = next((own.index(header) for header in headers if header in own), 0)
        logger.info("%s: the proteins are those in the column '%s'.", path, table.headers[column])
        return table.text(column)
    rows = [line.split("\t") if "\t" in line else line.strip(",").split(",") for line in lines]
    if len(rows) > 1 and all(len(row) > 1 for row in rows):
        column = int(all(is_number(row[0]) for row in rows))  # After the rows' numbers.
        logger.warning(
            "%s: has several columns, and none is called 'Protein'; column %s is read.", path, column + 1
        )
        return [row[column] for row in rows]
    return lines
