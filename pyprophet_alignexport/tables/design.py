"""An experimental design: what each run is. Every command that takes a design reads it into this model.

    individual   a patient, an animal or a culture: the biological replicate
    sample       what was taken from an individual, in one condition
    injection    one measurement of a whole sample; technical replicates are its repeats
    run          one fraction of an injection, or all of it

`DesignFile` reads the file before the input is opened. Its `match` then gives the `Design` of the input's runs.
"""

import logging
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ..core.errors import InputError
from ..core.runs import Run
from . import sdrf
from .design_rows import DesignRows, some
from .spellings import warn_of_doubtful_groups
from .text_numbers import is_number

logger = logging.getLogger(__name__)


class Entry(NamedTuple):
    """What a design says of one run. What it does not say is empty.

    `sample` is unique in the design. `injection` is the design's own number of a technical replicate,
    and `label` its own name for the run.
    """

    condition: str
    individual: str
    sample: str
    injection: str
    fraction: str
    label: str


class DesignFile:
    """A design file, read once. Only its runs and the `required` columns must be there, with no empty cell."""

    def __init__(self, path: Path, required: Sequence[str] = ()) -> None:
        self._rows = DesignRows(path, required)

    def match(self, runs: Sequence[Run]) -> "Design":
        """Return the design of `runs`, each of which must fit exactly one row, and log it."""
        rows = self._rows
        row_of_run, labels = rows.match(runs)
        conditions = rows.optional("Condition")
        samples, individuals = _samples_and_individuals(rows, conditions)
        facts = zip(
            conditions,
            individuals,
            _sample_names(conditions, samples),
            rows.optional("TechReplicate"),
            rows.optional("Fraction"),
            labels,
            strict=True,
        )
        entries = [Entry(*row) for row in facts]
        design = Design(rows, row_of_run, {run_id: entries[row] for run_id, row in row_of_run.items()})
        logger.info("Design: %s.", design.describe())
        return design


class Design:
    """The design of an input's runs.

    Attributes
    ----------
    entries
        What each run is, by run id, in the order of the file's rows.
    fractions
        The names of the fractions, in the same order.
    """

    def __init__(self, rows: DesignRows, row_of_run: dict[int, int], entries: dict[int, Entry]) -> None:
        self.path = rows.path
        self.entries = entries
        self.fractions = list(dict.fromkeys(entry.fraction for entry in entries.values() if entry.fraction))
        self._rows = rows
        self._row_of_run = row_of_run
        self._checked: list[list[str]] = []
        for column in ("Condition", "Sample", "BioReplicate", "Fraction"):
            self._check_spellings(column, rows.optional(column))

    @property
    def is_fractionated(self) -> bool:
        return len(self.fractions) > 1

    @property
    def has_samples(self) -> bool:
        return all(entry.sample for entry in self.entries.values())

    def values(self, column: str) -> dict[int, str]:
        """Return each run's cell in any `column` of the file, by run id. None may be empty."""
        cells = self._rows.required(column)
        self._rows.check_agreement(column, self._row_of_run.values())
        self._check_spellings(column, cells)
        return {run_id: cells[row] for run_id, row in self._row_of_run.items()}

    def repeated_samples(self) -> list[str]:
        """Return the samples of which a fraction, or the whole, was injected more than once."""
        runs = Counter((entry.sample, entry.fraction) for entry in self.entries.values() if entry.sample)
        return list(dict.fromkeys(sample for (sample, _), count in runs.items() if count > 1))

    def merged_names(self) -> dict[int, str]:
        """Return, by run id, a name that the fractions of one injection share. Call it once: it warns.

        That is the sample's name, followed by the injection's number if the sample has several.
        No two runs have the same name and the same fraction.
        """
        if self.fractions:
            self.values("Fraction")
        if not self.has_samples:
            raise InputError(
                f"{self.path}: does not say which sample each run is, so fractions cannot be merged; "
                "give every run a 'Sample', or a 'BioReplicate'"
            )
        injections = self._injections()
        repeated = set(self.repeated_samples())
        keys = {
            run_id: (entry.sample, injections[run_id]) if entry.sample in repeated else (entry.sample,)
            for run_id, entry in self.entries.items()
        }
        name_of = _joined(list(keys.values()))
        names = {run_id: name_of[key] for run_id, key in keys.items()}
        self.warn_of_missing_fractions(names)
        return names

    def warn_of_missing_fractions(self, names: dict[int, str]) -> None:
        """Warn unless the runs that share one of `names` hold every fraction."""
        sizes = Counter(names.values())
        if self.is_fractionated and max(sizes.values()) == 1:
            logger.warning(
                "%s: no two fractions are of one sample, so nothing is merged. "
                "Give the fractions of a sample the same '%s'.",
                self.path,
                "source name" if self._rows.is_sdrf else "Sample",
            )
        elif partial := [name for name, size in sizes.items() if size < len(self.fractions)]:
            logger.warning(
                "%s: these lack some of the %s fractions, and so the peptides in them: %s.",
                self.path,
                len(self.fractions),
                some(partial),
            )

    def describe(self) -> str:
        """Return a line such as "2 conditions: normal (8 samples), tumour (8); paired; 3 fractions"."""
        facts = [self._describe_conditions()]
        conditions_of = defaultdict(set)
        for entry in self.entries.values():
            if entry.individual and entry.condition:
                conditions_of[entry.individual].add(entry.condition)
        paired = sum(len(conditions) > 1 for conditions in conditions_of.values())
        if paired == len(conditions_of) > 0:
            facts.append("paired")
        elif paired:
            facts.append(f"paired in {paired:,} of {len(conditions_of):,} individuals")
        if self.is_fractionated:
            facts.append(_counted(len(self.fractions), "fraction"))
        if repeated := self.repeated_samples():
            facts.append(f"repeat injections of {_counted(len(repeated), 'sample')}")
        return "; ".join(facts)

    def _check_spellings(self, column: str, cells: list[str]) -> None:
        """Warn once for a column, though it may go by several names."""
        if cells not in self._checked:
            self._checked.append(cells)
            warn_of_doubtful_groups(self.path, column, [cells[row] for row in self._row_of_run.values()])

    def _describe_conditions(self) -> str:
        unit = "sample" if self.has_samples else "run"
        members = defaultdict(set)
        for run_id, entry in self.entries.items():
            members[entry.condition].add(entry.sample if self.has_samples else run_id)
        without = len(members.pop("", ()))
        if not members:
            return f"{_counted(without, unit)}; no conditions"
        sizes = [
            f"{condition} ({_counted(len(own), unit) if i == 0 else f'{len(own):,}'})"
            for i, (condition, own) in enumerate(members.items())
        ]
        rest = f"; {_counted(without, unit)} without one" if without else ""
        return f"{_counted(len(members), 'condition')}: {some(sizes)}{rest}"

    def _injections(self) -> dict[int, str]:
        """Number each sample's injections: as the design does if that tells them apart, else by its rows."""
        runs_of = defaultdict(list)
        for run_id, entry in self.entries.items():
            runs_of[entry.sample].append(run_id)
        injections = {}
        guessed = []
        for sample, run_ids in runs_of.items():
            entries = [self.entries[run_id] for run_id in run_ids]
            stated = {(entry.injection, entry.fraction) for entry in entries if entry.injection}
            is_stated = len(stated) == len(entries)
            seen: Counter[str] = Counter()
            for run_id, entry in zip(run_ids, entries, strict=True):
                seen[entry.fraction] += 1
                injections[run_id] = entry.injection if is_stated else str(seen[entry.fraction])
            if not is_stated and 1 < len(seen) < len(entries):
                guessed.append(sample)
        if guessed:
            logger.warning(
                "%s: the repeat injections of %s are put together in the order of their rows. "
                "A column 'TechReplicate' can say which fractions belong together.",
                self.path,
                some(guessed),
            )
        return injections


def _samples_and_individuals(rows: DesignRows, conditions: list[str]) -> tuple[list[str], list[str]]:
    """Return each row's sample, as it is called within its condition, and its individual."""
    samples = rows.optional("Sample")
    individuals = rows.optional("BioReplicate")
    if rows.is_sdrf and not rows.has_own("BioReplicate"):
        sources = [
            sdrf.Material(*facts)
            for facts in zip(
                samples,
                conditions,
                rows.optional("TechReplicate"),
                rows.optional("Fraction"),
                rows.characteristics(),
                strict=True,
            )
        ]
        samples = sdrf.samples(rows.path, sources)
        return samples, sdrf.individuals(rows.path, sources, samples)
    # People also call a column 'Sample' that names each run, or the kind of material.
    names_runs = len(set(samples)) == len(samples) and len(set(rows.optional("Fraction"))) > 1
    keys = list(zip(conditions, samples, individuals, strict=True))
    spans_individuals = len(set(keys)) > len({key[:2] for key in keys})
    if all(individuals) and (names_runs or spans_individuals or not all(samples)):
        return individuals, individuals
    return samples if any(samples) else individuals, individuals


def _sample_names(conditions: list[str], samples: list[str]) -> list[str]:
    """Put the condition before the samples' names, if they are mere numbers or recur across conditions."""
    keys = list(zip(conditions, samples, strict=True))
    distinct = [sample for _, sample in set(keys) if sample]
    if len(set(distinct)) == len(distinct) and not all(map(is_number, distinct)):
        return samples
    name_of = _joined([key for key in keys if key[1]])
    return [name_of.get(key, "") for key in keys]


def _joined(keys: Sequence[tuple[str, ...]]) -> dict[tuple[str, ...], str]:
    """Name each key by its parts. ``a_b`` with ``c`` stays apart from ``a`` with ``b_c``."""
    names: dict[str, tuple[str, ...]] = {}
    for key in sorted(set(keys), key=lambda key: (len(key), key)):
        name = "_".join(filter(None, key))
        while name in names:
            name += "_"
        names[name] = key
    return {key: name for name, key in names.items()}


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
