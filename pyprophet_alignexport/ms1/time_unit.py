"""The unit of an mzML file's scan times.

OpenMS converts only the unit ``UO:0000031`` (minute), and takes any other for seconds: also the minute of
the older vocabulary, ``MS:1000038``. It does not tell which unit it met, so that is read from the XML.
"""

import logging
import re
from pathlib import Path

from ..core.errors import InputError
from ..tables.text_bytes import unzipped

logger = logging.getLogger(__name__)

_CONVERTED_BY_OPENMS = "UO:0000031"
_SECONDS_BY_UNIT = {
    **dict.fromkeys(["UO:0000028", "millisecond"], 0.001),
    **dict.fromkeys(["UO:0000010", "MS:1000039", "second"], 1.0),
    **dict.fromkeys(["MS:1000038", "minute"], 60.0),
    **dict.fromkeys(["UO:0000032", "hour"], 3600.0),
}
_SCAN_START_TIME = re.compile(rb"""<cvParam\s[^<>]*["']MS:1000016["'][^<>]*>""")
_ATTRIBUTE = re.compile(r"""(\w+)\s*=\s*["']([^"']*)""")
_BLOCK, _LONGEST_TAG = 2**16, 2**10


def seconds_per_openms_time(path: Path) -> float:
    """Return the factor that turns the times which OpenMS reads into seconds. The first scan decides."""
    attributes = _first_scan_time(path)
    if attributes is None:  # Reading the scans names this fault.
        return 1.0
    accession, name = attributes.get("unitAccession", ""), attributes.get("unitName", "")
    if accession == _CONVERTED_BY_OPENMS:
        return 1.0
    if not accession and not name:
        logger.warning("%s: its scan times have no unit, and are read as seconds.", path)
        return 1.0
    factor = _SECONDS_BY_UNIT.get(accession) or _SECONDS_BY_UNIT.get(name.lower().removesuffix("s"))
    if factor is None:
        raise InputError(
            f"{path}: its scan times have the unknown unit '{name or accession}'; convert it again with msconvert"
        )
    return factor


def _first_scan_time(path: Path) -> dict[str, str] | None:
    text = b""
    with unzipped(path) as file:
        while block := file.read(_BLOCK):
            text = text[-_LONGEST_TAG:] + block
            if tag := _SCAN_START_TIME.search(text):
                return dict(_ATTRIBUTE.findall(tag[0].decode(errors="replace")))
    return None
