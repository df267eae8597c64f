"""Turn a text file, however it was saved, into UTF-8 bytes."""

import codecs
import gzip
import io
import logging
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..core import signatures
from ..core.errors import InputError

logger = logging.getLogger(__name__)

MAX_BYTES = 2_000_000_000  # The text is held in memory, and an Arrow array of strings ends at 2 GiB.
_BLOCK = 2**24
# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
    codecs.BOM_UTF8: "UTF-8",
}
_NOT_TEXT = {
    signatures.ZIP + b"\x03\x04": "an Excel workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"BZh91AY&SY": "a bzip2 archive",
    b"\xfd7zXZ\0": "an xz archive",
    signatures.ZSTD: "a Zstandard archive",
    signatures.PARQUET + b"\x15": "a Parquet file",
    signatures.SQLITE: "an SQLite database",
}
_SAVE_AGAIN = "save it as CSV or TSV in UTF-8"
# Western words have an accented letter or two in a row; in other scripts every byte is a high one.
_OTHER_SCRIPT = re.compile(rb"[\x80-\x9f\xa1-\xff]{4}")


def read_utf8(path: Path, max_bytes: int | None) -> bytes:
    """Return the text of `path`, gzipped or not, as valid UTF-8 without a byte-order mark."""
    data = _read(path, MAX_BYTES if max_bytes is None else max_bytes)
    if not data.isascii() or b"\0" in data:
        data = _decode(path, data).lstrip("\ufeff").encode()
        if b"\0" in data:
            raise InputError(f"{path}: holds binary data, not a text table; {_SAVE_AGAIN}")
    return data.removesuffix(b"\x1a")  # DOS tools end a file with Ctrl-Z.


@contextmanager
def unzipped(path: Path) -> Iterator[io.BufferedReader | gzip.GzipFile]:
    """Open `path`, through gzip if its content says so. A failure to read it raises `InputError`."""
    try:
        with path.open("rb") as file:
            yield gzip.GzipFile(fileobj=file) if file.peek(2).startswith(signatures.GZIP) else file
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: is a truncated or damaged gzip file ({error})") from error
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from error


def _read(path: Path, max_bytes: int) -> bytes:
    """Refuse a wrong or oversized file from its first bytes and its size, where those tell."""
    with unzipped(path) as source:
        start = source.peek(16)
        for magic, kind in _NOT_TEXT.items():
            if start.startswith(magic):
                raise InputError(f"{path}: is {kind}, not a text table; {_SAVE_AGAIN}")
        stated = 0 if isinstance(source, gzip.GzipFile) else path.stat().st_size  # 0 for a pipe too.
        blocks = []
        size = 0
        while max(stated, size) <= max_bytes:
            blocks.append(source.read(stated or _BLOCK))
            if not blocks[-1]:
                return b"".join(blocks[:-1])
            size = size + len(blocks[-1])
            stated = 0
    raise InputError(f"{path}: is larger than the limit of {max_bytes:,} bytes; is it the right file?")


def _decode(path: Path, data: bytes) -> str:
    stated = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if stated is None and b"\0" in data[:64]:
        # UTF-16 without a mark: the high byte of each Latin character is zero.
        stated = "UTF-16-LE" if data[1:4096:2].count(0) > data[:4096:2].count(0) else "UTF-16-BE"
        if data[:4096].count(0) * 4 < len(data[:4096]):
            stated = "UTF-8"
    try:
        return data.decode(stated or "UTF-8")
    except UnicodeDecodeError as error:
        if stated:
            raise InputError(f"{path}: is not valid {stated} text ({error.reason}); {_SAVE_AGAIN}") from error
        return _decode_legacy(path, data, error.start)


def _decode_legacy(path: Path, data: bytes, first_fault: int) -> str:
    """A file does not say which code page it is in, so the guess is shown to the user."""
    line = len(data[: first_fault + 1].splitlines())
    text = data.decode("cp1252", errors="replace")
    if "\ufffd" in text or _OTHER_SCRIPT.search(data):
        raise InputError(f"{path}: line {line} is not UTF-8, and its code page is unknown; {_SAVE_AGAIN}")
    if not data[:first_fault].isascii() or re.search("[ÂÃ][\xa1-\xbf]", text):
        raise InputError(f"{path}: line {line} is not UTF-8, though other text in it is; {_SAVE_AGAIN}")
    logger.warning(
        "%s is not UTF-8 and was read as Windows-1252, which gives '%s' in line %d. If that is wrong, %s.",
        path,
        text[max(first_fault - 20, 0) : first_fault].rpartition("\n")[2].rpartition("\r")[2]
        + text[first_fault : first_fault + 20].splitlines()[0],
        line,
        _SAVE_AGAIN,
    )
    return text
