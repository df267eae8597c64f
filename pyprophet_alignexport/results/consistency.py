"""Every rule about the files or runs that make up one experiment. A layout only says what each of them holds."""

import logging
from collections.abc import Iterator
from pathlib import Path

from ..core.errors import InputError
from ..core.failures import reading
from ..core.runs import Run
from .alignment import Alignment
from .layout import Layout, Score
from .relations import FEATURES, Request

logger = logging.getLogger(__name__)

# Files may store one number at 32 and at 64 bits.
_DIFFER = "max({0}) - min({0}) > 1e-6 * abs(max({0}))"


def check_one_experiment(layout: Layout) -> None:
    """Raise `InputError` if the input's parts cannot be read as one, and warn where they were scored apart."""
    homes = _homes_of_runs(layout) if len(layout.paths) > 1 else {}
    _warn_of_missing_scores(layout)
    with reading(layout.path), layout.engine.workspace():
        if layout.has_parts:
            _check_one_library(layout)
            _warn_of_different_global_scores(layout)
        if len(layout.paths) > 1:
            _check_feature_ids(layout, homes)


def warn_of_different_link_scores(alignment: Alignment) -> None:
    """Warn, with the names of both, if two files give one link different PEPs."""
    engine = alignment.links.engine
    if len(alignment.scores_by_file) < 2:
        return
    paths = list(alignment.scores_by_file)

    def numbered_scores() -> Iterator[str]:
        for file, read in enumerate(alignment.scores_by_file.values()):
            with engine.workspace():
                yield f"""
                    SELECT feature_id, alignment_id, flag, min(pep) AS pep, {file} AS file
                    FROM ({read()}) WHERE feature_id <> -1 GROUP BY ALL"""

    with reading(alignment.path), engine.workspace():
        scores = engine.store_parts("link_scores", numbered_scores())
        clashes = engine.rows(f"""
            SELECT min((pep, file))[2], max((pep, file))[2] FROM {scores} WHERE pep IS NOT NULL
            GROUP BY feature_id, alignment_id, flag HAVING {_DIFFER.format("pep")} ORDER BY ALL LIMIT 1""")
    for files in clashes:
        logger.warning(
            "%s and %s give the same links different scores. Each link takes its best PEP, which lets through "
            "more errors than the threshold says. Score the links once for all runs, or use --align.",
            *(paths[file] for file in sorted(files)),
        )


def _homes_of_runs(layout: Layout) -> dict[int, Path]:
    """Return the file that holds each run. No two may hold the same."""
    homes: dict[int, Path] = {}
    for path, run_ids in layout.runs_by_path.items():
        if twice := sorted(run_ids & homes.keys()):
            raise InputError(
                f"{homes[twice[0]]} and {path} hold the same run, with the id {twice[0]}; give each run once"
            )
        homes |= dict.fromkeys(run_ids, path)
    return homes


def _warn_of_missing_scores(layout: Layout) -> None:
    contents = layout.contents
    scores: list[Score] = [*sorted(contents.scores), *contents.contexts]
    for score in scores:
        if lacking := [part for part, held in contents.scored.items() if score not in held]:
            first = lacking[0]
            logger.warning(
                "%s %s(s) have no %s, though others do; the first is %s.",
                f"{len(lacking):,}",
                "run" if isinstance(first, Run) else "file",
                f"{score} scores" if isinstance(score, str) else f"{score[1]} {score[0]} q-values",
                layout.name_of(first) if isinstance(first, Run) else first,
            )


def _check_one_library(layout: Layout) -> None:
    clash = layout.engine.rows(f"""
        SELECT subject, min(part) AS part, meaning FROM {layout.library_entries()}
        WHERE meaning IS NOT NULL GROUP BY subject, meaning
        QUALIFY count(*) OVER (PARTITION BY subject) > 1 ORDER BY ALL LIMIT 2""")
    if clash:
        (subject, first, meaning), (_, second, other_meaning) = clash
        shown = f" ({meaning} and {other_meaning})" if isinstance(meaning, str) else ""
        raise InputError(
            f"{first} and {second} were searched with different libraries: they differ in {subject}{shown}. "
            "Export them separately"
        )


def _warn_of_different_global_scores(layout: Layout) -> None:
    for level, context in layout.contents.contexts:
        if context == "global" and layout.engine.has_rows(
            f"({layout.global_qvalues(level)}) GROUP BY subject HAVING {_DIFFER.format('qvalue')}"
        ):
            logger.warning(
                "%s: the files have different global %s q-values. The lowest are used, which lets through more "
                "errors than the threshold says. Infer them once for all runs, and use `pyprophet backpropagate`.",
                layout.path,
                level,
            )


def _check_feature_ids(layout: Layout, homes: dict[int, Path]) -> None:
    [rows] = layout.read(Request(FEATURES, ["feature_id", "run_id"], unique=False))
    clashes = layout.engine.rows(f"""
        SELECT feature_id, min(run_id), max(run_id) FROM {rows} WHERE feature_id IS NOT NULL
        GROUP BY feature_id HAVING min(run_id) < max(run_id) ORDER BY ALL LIMIT 1""")
    for feature_id, *runs in clashes:
        files = " and ".join(sorted({str(homes.get(run, layout.path)) for run in runs}))
        raise InputError(
            f"{files} use the feature id {feature_id} for different features, so they cannot be read as one experiment"
        )
