"""Stream the MS1 scans of an mzML or mzXML file, gzipped or not, through pyopenms.

pyopenms pushes spectra to a consumer, and turns an exception in the consumer into a bare RuntimeError.
It gives a scan without a time the time -1, and a UV detector's spectra the MS level 1.
"""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from ..core.errors import InputError
from ..tables.text_bytes import unzipped

Receiver = Callable[[int, float, ArrayLike, ArrayLike], None]

_ROOT = re.compile(rb"<(?:(indexedmzML|mzML)|mzXML|msRun|(!DOCTYPE))[\s>]")
_OPTICAL_MODES = (12, 13, 14)  # OpenMS's scan modes EMR, EMISSION and ABSORPTION.
_SCAN_NUMBER = re.compile(r"\b(?:scan|scanId|spectrum)=([0-9]{1,18})\b")


def read_scans(path: Path, receive: Receiver, *, peaks: bool = True) -> None:
    """Pass each MS1 scan to `receive` as (number, seconds, m/z, intensity), in the file's order.

    A scan whose id holds no number gets its place among the MS1 scans, from 1. Without `peaks`, the
    arrays are not decoded.
    """
    is_mzml = check_format(path) == "mzML"
    import pyopenms

    file = pyopenms.MzMLFile() if is_mzml else pyopenms.MzXMLFile()
    options = file.getOptions()
    options.setMSLevels([1])
    options.setFillData(peaks)
    file.setOptions(options)
    consumer = _Consumer(path, receive)
    try:
        # The flags skip a pass that counts the spectra. For mzXML, pyopenms before 3.6 has none.
        file.transform(str(path), consumer, *((True, True) if is_mzml else ()))
    except RuntimeError as error:
        if consumer.error:
            raise consumer.error from None
        if "Python callback" in str(error):  # A signal arrived outside the consumer's `try`.
            raise KeyboardInterrupt from None
        raise InputError(
            f"{path}: is truncated or damaged, and could not be read to its end; copy or convert it again"
        ) from error
    if consumer.error:
        raise consumer.error
    if not consumer.count:
        raise InputError(f"{path}: has no MS1 scans; convert the raw file again, keeping MS level 1")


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


class _Consumer:
    """What pyopenms calls, under its names."""

    def __init__(self, path: Path, receive: Receiver) -> None:
        self._path, self._receive = path, receive
        self.count = 0
        self.error: BaseException | None = None

    def consumeSpectrum(self, spectrum: Any) -> None:
        try:
            mode = spectrum.getInstrumentSettings().getScanMode()  # An enum, or in older versions an int.
            if getattr(mode, "value", mode) in _OPTICAL_MODES:
                return
            self.count += 1
            name, rt = spectrum.getNativeID(), spectrum.getRT()
            if not rt >= 0:
                raise InputError(f"{self._path}: the scan '{name}' has no retention time, or a negative one")
            number = _SCAN_NUMBER.search(name)
            self._receive(int(number[1]) if number else self.count, rt, *spectrum.get_peaks())
        except BaseException as error:
            self.error = error
            raise

    def consumeChromatogram(self, chromatogram: Any) -> None:
        pass

    def setExpectedSize(self, spectra: int, chromatograms: int) -> None:
        pass

    def setExperimentalSettings(self, settings: Any) -> None:
        pass
