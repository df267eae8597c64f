"""Compress an output as its name asks. The suffixes are those of pandas, through which PyProphet writes.

No time or owner is stored, so that the same content gives the same bytes.
"""

import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from ..core import signatures

_SUFFIXES = (".tar.gz", ".tar.bz2", ".tar.xz", ".tar", ".gz", ".bz2", ".xz", ".zst", ".zip")
# What DuckDB compresses while it writes: its name for the method, and how such a file begins.
_BY_DUCKDB = {".gz": ("gzip", signatures.GZIP), ".zst": ("zstd", signatures.ZSTD)}
_MEMBER_MODE = 0o100644
_CHUNK = 1 << 20


def split_compression(name: str) -> tuple[str, str]:
    """Split ``a.tsv.GZ`` into ``a.tsv`` and ``.gz``. The second part is empty for a plain name."""
    suffix = next((suffix for suffix in _SUFFIXES if name.lower().endswith(suffix)), "")
    return name[: len(name) - len(suffix)], suffix


def duckdb_compression(path: Path) -> str:
    """Return the COMPRESSION with which DuckDB should write `path`. `compress` does the other kinds."""
    suffix = split_compression(path.name)[1]
    return _BY_DUCKDB[suffix][0] if suffix in _BY_DUCKDB else "none"


def compress(path: Path) -> None:
    """Compress the file `path` where it is, if its name asks for that and DuckDB has not done it."""
    member, suffix = split_compression(path.name)
    if not suffix:
        return
    packed = path.with_name(f".{os.urandom(8).hex()}")
    with path.open("rb") as plain:
        if suffix in _BY_DUCKDB and plain.read(4).startswith(_BY_DUCKDB[suffix][1]):
            return
        plain.seek(0)
        with packed.open("xb") as file:
            _pack(plain, path.stat().st_size, file, member or "output", suffix)
    packed.replace(path)


def _pack(plain: IO[bytes], size: int, file: IO[bytes], member: str, suffix: str) -> None:
    import tarfile
    import zipfile

    if suffix == ".zip":
        entry = zipfile.ZipInfo(member)
        entry.compress_type = zipfile.ZIP_DEFLATED
        entry.file_size = size
        entry.external_attr = _MEMBER_MODE << 16
        with zipfile.ZipFile(file, "w") as archive, archive.open(entry, "w") as sink:
            shutil.copyfileobj(plain, sink, _CHUNK)
        return
    with _compressing(file, suffix.removeprefix(".tar")) as stream:
        if suffix.startswith(".tar"):
            header = tarfile.TarInfo(member)
            header.size = size
            with tarfile.open(fileobj=stream, mode="w|") as tar:
                tar.addfile(header, plain)
        else:
            shutil.copyfileobj(plain, stream, _CHUNK)


@contextmanager
def _compressing(file: IO[bytes], suffix: str) -> Iterator[Any]:
    """A Python may be built without one of these modules, so each is imported only for its own suffix."""
    with ExitStack() as stack:
        if suffix == ".gz":
            import gzip

            yield stack.enter_context(gzip.GzipFile("", "wb", fileobj=file, mtime=0))
        elif suffix == ".bz2":
            import bz2

            yield stack.enter_context(bz2.open(file, "wb"))
        elif suffix == ".xz":
            import lzma

            yield stack.enter_context(lzma.open(file, "wb"))
        elif suffix == ".zst":
            import pyarrow

            yield stack.enter_context(pyarrow.CompressedOutputStream(file, "zstd"))
        else:
            yield file
