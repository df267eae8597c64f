"""Write the simulated study that the package carries. fixtures/example.py makes its data."""

import lzma
import os
from pathlib import Path

from ..core.errors import OutputError
from ..output.atomic import Outputs

_DATA = Path(__file__).with_name("example_data")


def write_example(folder: Path) -> None:
    """Write the example's files into `folder`, which is made if need be. No file is ever replaced."""
    files = {
        folder / "data.osw": lzma.decompress((_DATA / "data.osw.xz").read_bytes()),
        folder / "design.tsv": (_DATA / "design.tsv").read_bytes(),
        folder / "truth.tsv": (_DATA / "truth.tsv").read_bytes(),
    }
    try:
        missing = [path for path, content in files.items() if not _is_there(path, content)]
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OutputError(f"{folder}: cannot be written ({error.strerror})") from error
    with Outputs() as outputs:
        for path in missing:
            outputs.stage(path).write_bytes(files[path])


def _is_there(path: Path, content: bytes) -> bool:
    """Say whether `path` has this content already. Anything else of that name is an error."""
    if not os.path.lexists(path):
        return False
    if path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content:
        return True
    raise OutputError(f"{path}: exists, and is not the example's; name another folder")
