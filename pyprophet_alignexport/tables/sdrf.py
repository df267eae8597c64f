"""SDRF-Proteomics, the sample sheet of PRIDE and quantms, read as a design.

Its headers have the form ``kind[name]``, and may repeat. A cell is plain text, or an ontology term such as
``NT=lung;AC=UBERON:0002048``, whose NT is its name.
"""

import re

from .text_dialect import header_key
from .text_table import TextTable

RUN = "comment[data file]"
FACTOR = "factor value["
# The replicate is the source's name. Replicate numbers recur across conditions, which would read as pairing.
EQUIVALENTS = {
    "BioReplicate": "source name",
    "Fraction": "comment[fraction identifier]",
}
_UNKNOWN = ("not available", "not applicable")
_TERM_NAME = re.compile(r"(?:^|;)\s*NT\s*=\s*([^;]*[^;\s])", re.IGNORECASE)


def columns(table: TextTable, name: str) -> list[int]:
    """Return the columns that stand for `name`, where no header is `name` itself.

    Condition is every factor value. ``instrument`` is short for ``comment[instrument]``, and so on.
    """
    keys, wanted = [header_key(header) for header in table.headers], header_key(name)
    if wanted == "condition":
        return [i for i, key in enumerate(keys) if key.startswith(header_key(FACTOR))]
    long_names = [header for short, header in EQUIVALENTS.items() if header_key(short) == wanted]
    long_names += [f"{kind}[{name}]" for kind in ("factor value", "characteristics", "comment")]
    found = (table.find(header) for header in long_names)
    return next(([index] for index in found if index is not None), [])


def plain(cell: str) -> str:
    """Return an ontology term's name, and any other cell as it is."""
    term = _TERM_NAME.search(cell)
    return term[1] if term else cell


def is_unknown(cell: str) -> bool:
    """Tell whether `cell` is one of the words that an SDRF has in place of an empty cell."""
    return cell.casefold() in _UNKNOWN
