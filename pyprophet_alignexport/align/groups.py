"""The groups of runs that links stay inside: all runs as one, or those of a design's column."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..core.arrays import Ints
from ..core.runs import Run
from .config import AlignConfig
from .errors import TooSmallToAlign

logger = logging.getLogger(__name__)


def group_runs(runs: Sequence[Run], config: AlignConfig) -> Ints:
    """Return each run's group. Groups are numbered from 0, in the order of their names."""
    if config.design is None or config.align_within is None:
        return np.zeros(len(runs), np.int64)
    from ..tables.design import DesignColumn

    values = DesignColumn(Path(config.design), config.align_within).values(runs)
    names, group, sizes = np.unique([values[run.id] for run in runs], return_inverse=True, return_counts=True)
    if sizes.max() < 2:
        raise TooSmallToAlign(
            f"{config.design}: no two runs have the same {config.align_within}, so nothing can be linked"
        )
    if len(names) == 1:
        logger.warning(
            "--align_within changes nothing: every run has the %s '%s'.", config.align_within, names[0]
        )
    for run, own in zip(runs, group, strict=True):
        if sizes[own] == 1:
            logger.warning(
                "%s is left out: no other run has the %s '%s'.", run.filename, config.align_within, names[own]
            )
    return group.astype(np.int64)
