"""A table for each run: its file name, and its rows."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath

from ...core.engine import Engine
from ...core.runs import Run, base_name, distinct_names
from ...core.sql import identifier, literal
from ...output.tabular import Sheet, survey_sheet

_MAX_NAME_BYTES = 200


def file_stems(runs: Sequence[Run], *, keep_suffix: bool) -> dict[int, str]:
    """Name each run's file. No name leaves the folder, or equals another on any file system."""

    def stem(filename: str) -> str:
        name = base_name(filename) if keep_suffix else _without_suffix(filename)
        name = re.sub(r'[\x00-\x1f<>:"|?*]', "_", name)
        name = name.encode()[:_MAX_NAME_BYTES].decode(errors="ignore")
        return name if name.strip(". ") else "run"

    return distinct_names(runs, stem, key=lambda name: unicodedata.normalize("NFC", name).casefold())


def sheets_by_run(
    engine: Engine, sheet: Sheet, runs: Sequence[Run], *, whole_filename: bool
) -> Iterator[tuple[Run, Sheet]]:
    """Split the table, whose order must be plain ascending columns.

    Unless `whole_filename`, the filename column loses its folder and last suffix.
    """
    cells = [identifier(f"#{i}") for i in range(len(sheet.columns))]
    selected = ", ".join(f"{text} AS {cell}" for (_, text), cell in zip(sheet.columns, cells, strict=True))
    # Stored in run order, so that reading one run skips the others.
    query = (
        f"SELECT {selected}, run_id, struct_pack({sheet.order}) AS place FROM {sheet.source} ORDER BY run_id"
    )
    survey = survey_sheet(engine, sheet)
    by_run = engine.budget.write_sorted(lambda: engine.store("by_run", query), survey.rows, survey.width)
    for run in runs:
        columns = dict(zip(sheet.headers, cells, strict=True))
        if not whole_filename:
            columns["filename"] = literal(_without_suffix(run.filename))
        yield run, Sheet(f"(FROM {by_run} WHERE run_id = {literal(run.id)})", list(columns.items()), "place")


def _without_suffix(filename: str) -> str:
    return PurePosixPath(base_name(filename)).stem
