"""Look into the ``-wal`` file beside an SQLite file, as https://www.sqlite.org/fileformat.html lays it out."""

from pathlib import Path

_HEADER_BYTES, _FRAME_HEADER_BYTES = 32, 24


def holds_commits(path: Path) -> bool:
    """Tell whether the log `path` has a finished transaction, which the main file may lack.

    The log is a header and then frames, each with one page. A transaction's last frame states the size of
    the database. Frames that do not repeat the header's salt are left over from an earlier use.
    """
    try:
        log = path.open("rb", buffering=0)
    except FileNotFoundError:
        return False
    with log:
        header = log.read(_HEADER_BYTES)
        page_size, salt = int.from_bytes(header[8:12], "big"), header[16:24]
        while len(frame := log.read(_FRAME_HEADER_BYTES)) == _FRAME_HEADER_BYTES and frame[8:16] == salt:
            if any(frame[4:8]):
                return True
            log.seek(page_size, 1)
    return False
