"""What MSstats and Triqler call each run, and what they cannot make of a design. All before any work."""

import logging
from collections import Counter
from collections.abc import Sequence

from ...core.errors import InputError
from ...core.runs import Run, distinct_names
from ...tables.design import Design
from ...tables.design_rows import some

logger = logging.getLogger(__name__)

_MSSTATS_MIN_RUNS = 3


def msstats_runs(design: Design, runs: Sequence[Run]) -> dict[int, str]:
    """Return each run's name, by id. MSstats merges the fractions of a condition and individual itself."""
    names = _own_names(design, runs)
    entries = design.entries.values()
    per_fraction = max(Counter(entry.fraction for entry in entries).values())
    if per_fraction < _MSSTATS_MIN_RUNS:
        logger.warning(
            "MSstats needs at least %s runs, and there are %s%s: it drops a fragment that is in fewer.",
            _MSSTATS_MIN_RUNS,
            len(entries),
            f", but only {per_fraction} of a fraction" if design.is_fractionated else "",
        )
    if design.is_fractionated:
        injections = Counter((entry.condition, entry.individual, entry.fraction) for entry in entries)
        repeated = {f"{name} in {condition}": None for (condition, name, _), n in injections.items() if n > 1}
        if repeated:
            logger.warning(
                "MSstats fails on fractions with repeat injections, and these BioReplicates have them: %s. "
                "Keep the rows of one Run for each BioReplicate, Condition and Fraction.",
                some(list(repeated)),
            )
        else:
            design.warn_of_missing_fractions({i: entry.sample for i, entry in design.entries.items()})
    return names


def triqler_runs(design: Design, runs: Sequence[Run]) -> dict[int, str]:
    """Return each run's name, by id. The fractions of one injection share theirs."""
    if repeated := design.repeated_samples():
        logger.warning(
            "Triqler takes repeat injections for biological replicates, which overstates its confidence. "
            "These samples have them: %s.",
            some(repeated),
        )
    if design.is_fractionated and design.has_samples:
        return design.merged_names()
    if design.is_fractionated:
        logger.warning(
            "%s: Triqler will take each fraction for a sample. To join them, give every run a 'Sample', "
            "or a 'BioReplicate'.",
            design.path,
        )
    return _own_names(design, runs)


def _own_names(design: Design, runs: Sequence[Run]) -> dict[int, str]:
    """Return the design's own names for the runs, or else their file names."""
    if design.fractions:
        design.values("Fraction")  # Refuses a run without one.
    if not any(entry.label for entry in design.entries.values()):
        return distinct_names(runs)
    labels = design.values("Run")
    [(label, count)] = Counter(labels.values()).most_common(1)
    if count > 1:
        raise InputError(f"{design.path}: two files have the Run '{label}'; each needs its own")
    return labels
