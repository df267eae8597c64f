"""A quick look for damage in a table that DuckDB's scanner will read."""

from contextlib import closing
from pathlib import Path

from .records import Irregular, varint
from .tree import Pages

_SMALLEST_HEADER = 2  # Its own length, and the type of one column.


def looks_sound(path: Path, root: int) -> bool:
    """Tell whether every row of the table at the page `root` lies within its page and has a header.

    A row that was overwritten with zeros has none. False is only a doubt, which very long rows raise too.
    """
    try:
        with closing(Pages(path)) as tree, closing(Pages(path)) as pages:
            for leaves in tree.leaves(root):
                records = pages.records(leaves)
                header = varint(records.data, records.start)[0]
                if ((header < _SMALLEST_HEADER) | (records.start + header > records.end)).any():
                    return False
    except Irregular:
        return False
    return True
