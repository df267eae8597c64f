"""Runs, and the names that they go by: in column headers, in file names, and as users type them."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

logger = logging.getLogger(__name__)

_DATA_SUFFIX = re.compile(
    r"(\.(chrom|mzml|mzxml|sqmass|raw|wiff2?|d|dia|osw|oswpq|parquet|gz|bz2|zip))+$", re.IGNORECASE
)


class Run(NamedTuple):
    id: int
    filename: str


def base_name(filename: str) -> str:
    """Drop the folders of a POSIX or Windows path."""
    return re.split(r"[/\\]", filename.rstrip("/\\"))[-1]


def bare_name(filename: str) -> str:
    """Drop the folders and the data formats' suffixes: ``C:\\d\\a.v2.mzML.gz`` is ``a.v2``."""
    return _DATA_SUFFIX.sub("", base_name(filename))


class RunFinder:
    """Finds the runs that a user means by a name, with or without folder and suffix."""

    def __init__(self, runs: Sequence[Run]) -> None:
        self._runs: dict[tuple[int, str], list[Run]] = defaultdict(list)
        for run in runs:
            whole, slashed, unsuffixed, _, bare, folded = _forms(run.filename)
            forms = [[whole], _tails(slashed), _tails(unsuffixed), [str(run.id)], [bare], [folded]]
            for closeness, texts in enumerate(forms):
                for text in texts:
                    self._runs[closeness, text].append(run)

    def candidates(self, name: str) -> list[Run]:
        """Return the runs that `name` fits best."""
        return next((self._runs[key] for key in enumerate(_forms(name.strip())) if key in self._runs), [])


def _forms(name: str) -> list[str]:
    """From the closest kind of match to the loosest. The fourth stands for a run id."""
    slashed = name.replace("\\", "/")
    bare = bare_name(name)
    return [name, slashed, _DATA_SUFFIX.sub("", slashed), name, bare, bare.casefold()]


def _tails(path: str) -> list[str]:
    parts = path.split("/")
    return ["/".join(parts[i:]) for i in range(len(parts))]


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
