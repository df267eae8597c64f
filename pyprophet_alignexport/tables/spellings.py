"""One thing in two spellings: made one where that is certain, and otherwise pointed out."""

import logging
import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path

from .text_dialect import header_key

logger = logging.getLogger(__name__)

_UNKNOWN = ("not available", "not applicable")
_NUMBER = re.compile(r"[0-9]+(?:[.,][0-9]+)?(?:[eE][+-][0-9]{1,2})?")
# As spreadsheets and pandas write a whole number. 1.000 may be a thousand, and 01 or 1.10 a name.
_WHOLE_NUMBER = re.compile(r"(?:0|[1-9][0-9]*)(?:[.,]00?)?")
# A sign counts at either end of a word, as in -Dox and CD4-, and any mark counts between digits.
_MARK = r"""[\s_.,;:!?'"`]"""
_IDLE_MARK = re.compile(rf"(?<![0-9]){_MARK}|{_MARK}(?![0-9])|(?<=[^\W\d])-(?=\w)|(?<=\d)-(?=[^\W\d])")


def loose_header(name: str) -> str:
    """Like `header_key`, but also without points, hyphens and a plural's s."""
    return re.sub(r"[.\-]", "", header_key(name)).removesuffix("s")


def is_unknown(cell: str) -> bool:
    """Tell whether `cell` is one of the words that an SDRF has in place of an empty cell."""
    return cell.casefold() in _UNKNOWN


def one_spelling(cells: Sequence[str], *, any_number: bool) -> list[str]:
    """Write ``1.0`` as ``1`` where `cells` have both, and so with texts that look the same, such as two kinds of space.

    With `any_number`, ``01`` is that number too.
    """
    notation = _NUMBER if any_number else _WHOLE_NUMBER
    shortest: dict[Decimal | str, str] = {}
    spelling = {}
    for cell in sorted(set(cells), key=lambda cell: (len(cell), cell)):
        text = unicodedata.normalize("NFKC", cell)
        spelling[cell] = shortest.setdefault(_value(text) if notation.fullmatch(text) else text, cell)
    return [spelling.get(cell, cell) for cell in cells]


def warn_of_doubtful_groups(path: Path, column: str, cells: Sequence[str]) -> None:
    """Warn of `cells` that look like one value and count as two, and of those that stand for no value."""
    spellings = defaultdict(set)
    for cell in filter(None, cells):
        spellings[_value(cell) if _NUMBER.fullmatch(cell) else _IDLE_MARK.sub("", cell.casefold())].add(cell)
    doubtful = [sorted(alike) for alike in spellings.values() if len(alike) > 1]
    if doubtful:
        logger.warning(
            "%s: %s differ only in case, marks or zeros, and count as different values of %s.",
            path,
            "; ".join(" and ".join(f"'{cell}'" for cell in alike) for alike in doubtful[:5]),
            column,
        )
    if unknown := [cell for cell in cells if is_unknown(cell)]:
        logger.warning(
            "%s: %s run(s) have the %s '%s', and count as one group.", path, len(unknown), column, unknown[0]
        )


def _value(number: str) -> Decimal:
    return Decimal(number.replace(",", "."))
