"""An alignment: its links, and what is known of them. Also the rules that all its formats share."""

import logging
from dataclasses import dataclass
from typing import Literal

from ..core.paths import StrPath
from .source import Source

logger = logging.getLogger(__name__)

Maker = Literal["alignexport", "arycal", "unknown"]


@dataclass(frozen=True)
class Alignment:
    """Scored links.

    Attributes
    ----------
    links
        Answers requests for `LINKS`.
    has_reference, has_qvalue
        Whether the links have a reference_id, and a qvalue.
    base_qvalue
        The q-value cut that the links' error rates were estimated for, where the file says.
    maker
        The program that made the links, as far as the file's columns and metadata tell.
    """

    links: Source
    has_reference: bool = True
    has_qvalue: bool = True
    base_qvalue: float | None = None
    maker: Maker = "unknown"

    @property
    def path(self) -> StrPath:
        return self.links.path


@dataclass(frozen=True)
class UnusableAlignment:
    """Alignment data in `path` that nothing can be recovered with. `problem` says why, and what would help."""

    path: StrPath
    problem: str


# What helps with any alignment that cannot be used.
ALIGN_INSTEAD = "`--align` computes and scores links of its own"


def is_target(column: str, usual_sense: bool, path: StrPath) -> str:
    """Return the condition that a link is a target. ARYCAL's DECOY is 1 for a target and -1 for a decoy."""
    if usual_sense:
        logger.warning("%s: the links' DECOY column has no -1, so 0 is read as target and 1 as decoy.", path)
    return f"{column} = {0 if usual_sense else 1}"
