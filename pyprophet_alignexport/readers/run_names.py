"""The names that runs go by: in column headers, in file names, and as users type them."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence

from .base import Run

logger = logging.getLogger(__name__)

_DATA_SUFFIX = re.compile(
    r"(\.(chrom|mzml|mzxml|sqmass|raw|wiff2?|d|dia|osw|oswpq|parquet|gz|bz2|zip))+$", re.IGNORECASE
)


def base_name(filename: str) -> str:
    """Drop the folders of a POSIX or Windows path."""
    return re.split(r"[/\\]", filename.rstrip("/\\"))[-1]


def bare_name(filename: str) -> str:
    """Drop the folders and the data formats' suffixes: ``C:\\d\\a.v2.mzML.gz`` is ``a.v2``."""
    return _DATA_SUFFIX.sub("", base_name(filename))


def candidates(name: str, runs: Sequence[Run]) -> list[Run]:
    """Return the runs that a user's `name` fits best, with or without folder and suffix."""
    forms: list[Callable[[str], str]] = [
        lambda text: text.replace("\\", "/"),
        lambda text: _DATA_SUFFIX.sub("", text.replace("\\", "/")),
    ]
    name = name.strip()
    for fits in (
        lambda run: run.filename == name,
        *(lambda run, form=form: f"/{form(run.filename)}".endswith(f"/{form(name)}") for form in forms),
        lambda run: str(run.id) == name,
        lambda run: bare_name(run.filename) == bare_name(name),
        lambda run: bare_name(run.filename).casefold() == bare_name(name).casefold(),
    ):
        if found := list(filter(fits, runs)):
            return found
    return []


def distinct_names(
    runs: Sequence[Run],
    name: Callable[[str], str] = str,
    *,
    taken: Collection[str] = (),
    key: Callable[[str], str] = str,
) -> dict[int, str]:
    """Name each run, by id, after its file name. Names whose `key` clashes get the run id appended."""
    names = {run.id: name(run.filename) for run in runs}
    changed: set[int] = set()
    while True:
        counts = Counter(map(key, [*taken, *names.values()]))
        clashing = [run_id for run_id, text in names.items() if counts[key(text)] > 1]
        if not clashing:
            break
        names |= {run_id: f"{names[run_id]}_{run_id}" for run_id in clashing}
        changed.update(clashing)
    if changed:
        logger.warning(
            "%s run name(s) were not unique, and have the run id appended; the first is %s.",
            len(changed),
            min(names[run_id] for run_id in changed),
        )
    return names
