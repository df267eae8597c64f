"""Stream the MS1 scans of an mzML or mzXML file, gzipped or not, through pyopenms.

pyopenms pushes spectra to a consumer, and turns an exception in the consumer into a bare RuntimeError.
It gives a scan without a time the time -1, and a UV detector's spectra the MS level 1.
"""

import logging
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from ..core.errors import InputError
from ..tables.text_bytes import unzipped

logger = logging.getLogger(__name__)

POLARITY_NAMES = {1: "positive", -1: "negative"}

_ROOT = re.compile(rb"<(?:(indexedmzML|mzML)|mzXML|msRun|(!DOCTYPE))[\s>]")
_OPTICAL_MODES = (12, 13, 14)  # OpenMS's scan modes EMR, EMISSION and ABSORPTION.
_SIGN_OF_POLARITY = {1: 1, 2: -1}  # OpenMS's POSITIVE and NEGATIVE.
_SCAN_NUMBER = re.compile(r"\b(?:scan|scanId|spectrum)=([0-9]{1,18})\b")

_CONVERTED_BY_OPENMS = "UO:0000031"
_SECONDS_BY_UNIT = {
    **dict.fromkeys(["UO:0000028", "millisecond"], 0.001),
    **dict.fromkeys(["UO:0000010", "MS:1000039", "second"], 1.0),
    **dict.fromkeys(["MS:1000038", "minute"], 60.0),
    **dict.fromkeys(["UO:0000032", "hour"], 3600.0),
}
_SCAN_START_TIME = re.compile(rb"""<cvParam\s[^<>]*["']MS:1000016["'][^<>]*>""")
_ATTRIBUTE = re.compile(r"""(\w+)\s*=\s*["']([^"']*)""")
_BLOCK = 2**16
_LONGEST_TAG = 2**10


class Scan(NamedTuple):
    """An MS1 scan. `rt` is in seconds; `polarity` is 1, -1, or 0 if the file does not tell."""

    number: int
    rt: float
    mz: ArrayLike
    intensity: ArrayLike
    polarity: int


class ScanFile:
    """An mzML or mzXML file whose format and unit of time are known."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._is_mzml = check_format(path) == "mzML"
        self._to_seconds = _seconds_per_openms_time(path) if self._is_mzml else 1.0

    def read(self, receive: Callable[[Scan], None], *, peaks: bool = True) -> None:
        """Pass each MS1 scan to `receive`, in the file's order.

        A scan whose id holds no number gets its place among the MS1 scans, from 1. Without `peaks`, the
        arrays are not decoded.
        """
        import pyopenms

        file = pyopenms.MzMLFile() if self._is_mzml else pyopenms.MzXMLFile()
        options = file.getOptions()
        options.setMSLevels([1])
        options.setFillData(peaks)
        file.setOptions(options)
        consumer = _Consumer(self.path, self._to_seconds, receive)
        try:
            # The flags skip a pass that counts the spectra. For mzXML, pyopenms before 3.6 has none.
            file.transform(_name_for_openms(self.path), consumer, *((True, True) if self._is_mzml else ()))
        except RuntimeError as error:
            if consumer.error:
                raise consumer.error from None
            if "Python callback" in str(error):  # A signal arrived outside the consumer's `try`.
                raise KeyboardInterrupt from None
            raise InputError(
                f"{self.path}: is truncated or damaged, and could not be read to its end; copy or convert it "
                "again, or wait if it is still being written"
            ) from error
        if consumer.error:
            raise consumer.error
        if not consumer.count:
            raise InputError(f"{self.path}: has no MS1 scans; convert the raw file again, keeping MS level 1")


def check_format(path: Path) -> str:
    """Return ``mzML`` or ``mzXML``, by the file's content."""
    if os.path.exists(path) and not path.is_file():  # noqa: PTH110 (`Path.exists` can raise)
        raise InputError(f"{path}: is a folder or a pipe; give an mzML or mzXML file")
    with unzipped(path) as file:
        start = file.read(16384)
    root = _ROOT.search(start)
    # Neither format has a DOCTYPE, which could make the parser open other files.
    if not root or root[2]:
        raise InputError(f"{path}: is not mzML or mzXML; convert a vendor's file with msconvert")
    return "mzML" if root[1] else "mzXML"


def silence_openms() -> None:
    """Stop OpenMS's own log, for the rest of the process: it is several lines for each harmless flaw."""
    import pyopenms

    orders = [f"{log} clear" for log in ("INFO", "WARNING", "ERROR", "FATAL_ERROR")]
    if hasattr(pyopenms.LogConfigHandler, "getInstance"):
        handler = pyopenms.LogConfigHandler.getInstance()
        handler.configure(handler.parse(orders))
    else:  # Before 3.6, which Python 3.10 cannot have.
        handler = pyopenms.LogConfigHandler()
        handler.configure(handler.parse([order.encode() for order in orders]))


def _name_for_openms(path: Path) -> str | bytes:
    """On Windows, OpenMS reads a name in the system's code page, and pyopenms would give it UTF-8."""
    if sys.platform != "win32":
        return str(path)
    try:
        return str(path).encode("mbcs")
    except UnicodeEncodeError as error:
        raise InputError(
            f"{path}: OpenMS cannot open a path with these characters here; rename it"
        ) from error


def _seconds_per_openms_time(path: Path) -> float:
    """Return the factor that turns the times which OpenMS reads into seconds. The first scan decides.

    OpenMS converts only the unit ``UO:0000031`` (minute), and takes any other for seconds: also the minute of
    the older vocabulary, ``MS:1000038``. It does not tell which unit it met, so that is read from the XML.
    """
    attributes = _first_scan_time(path)
    if attributes is None:  # Reading the scans names this fault.
        return 1.0
    accession = attributes.get("unitAccession", "")
    name = attributes.get("unitName", "")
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


def _as_int(member: Any) -> int:
    """pyopenms gives an enum's member, or in older versions its number."""
    return int(getattr(member, "value", member))


class _Consumer:
    """What pyopenms calls, under its names."""

    def __init__(self, path: Path, to_seconds: float, receive: Callable[[Scan], None]) -> None:
        self._path = path
        self._to_seconds = to_seconds
        self._receive = receive
        self.count = 0
        self.error: BaseException | None = None

    def consumeSpectrum(self, spectrum: Any) -> None:
        try:
            instrument = spectrum.getInstrumentSettings()
            if _as_int(instrument.getScanMode()) in _OPTICAL_MODES:
                return
            self.count += 1
            name = spectrum.getNativeID()
            rt = spectrum.getRT()
            if not rt >= 0:
                raise InputError(f"{self._path}: the scan '{name}' has no retention time, or a negative one")
            named = _SCAN_NUMBER.search(name)
            number = int(named[1]) if named else self.count
            mz, intensity = spectrum.get_peaks()
            polarity = _SIGN_OF_POLARITY.get(_as_int(instrument.getPolarity()), 0)
            self._receive(Scan(number, rt * self._to_seconds, mz, intensity, polarity))
        except BaseException as error:
            self.error = error
            raise

    def consumeChromatogram(self, chromatogram: Any) -> None:
        pass

    def setExpectedSize(self, spectra: int, chromatograms: int) -> None:
        pass

    def setExperimentalSettings(self, settings: Any) -> None:
        pass
