"""Stage 4: describe each candidate by named features, none of which tells where a decoy link came from."""

from collections.abc import Iterator

import numpy as np

from ...core.arrays import number
from ...core.scratch import BlockStore
from ..candidates import Matched
from ..drift import Drift
from ..drift.window import Window
from ..read import Cohort, Details, read_details
from ..records import Candidates, Evidence, concatenate
from .evidence import Setting, describe
from .leaks import DecoyLinks, guard_against_leaks
from .likeness import Likeness, learn_likeness

_DECOYS_FOR_GUARD = 30_000
_CELLS_FOR_LIKENESS = 2_000_000


def describe_candidates(
    cohort: Cohort, matched: Matched, drift: Drift, window: Window
) -> BlockStore[Evidence]:
    """Read the candidates' details, and return the evidence on them. This empties `matched.measures`."""
    details = read_details(cohort, matched.index)
    decoys = concatenate(_decoy_links(matched, details), enough=_DECOYS_FOR_GUARD)
    guard = guard_against_leaks(decoys, details.subscore_names, cohort.path)
    setting = Setting(drift, window, _likeness(cohort, matched), matched.group_size, guard.time_penalty)
    store = BlockStore[Evidence](cohort.blocks.folder)

    def describe_block(block: int) -> None:
        candidates = matched.candidates.get(block)
        subscores = details.subscores(block, len(candidates))
        safe = {name: subscores[name] for name in guard.safe_subscores}
        store.put(
            block, describe(candidates, matched.measures.pop(block), details.fragments(block), safe, setting)
        )

    cohort.blocks.run(describe_block, matched.candidates.blocks)
    details.discard()
    return store


def _decoy_links(matched: Matched, details: Details) -> Iterator[DecoyLinks]:
    for block in matched.candidates.blocks:
        measures = matched.measures.get(block)
        subscores = np.array(list(details.subscores(block, len(measures)).values()))
        rows = DecoyLinks(measures, subscores.reshape(len(subscores), len(measures)).T)
        yield rows[matched.candidates.get(block).is_decoy_link]


def _likeness(cohort: Cohort, matched: Matched) -> Likeness:
    """Learn from the members of the first target precursors."""
    parts: list[Candidates] = []
    room = _CELLS_FOR_LIKENESS // cohort.n_runs  # In tracks.
    for block in matched.candidates.blocks:
        candidates = matched.candidates.get(block)
        members = candidates[candidates.is_member & ~candidates.is_decoy_precursor]
        parts.append(members[number(members.track) < room])
        room -= len(np.unique(members.track))
        if room <= 0:
            break
    members = concatenate(parts)
    return learn_likeness(number(members.precursor_id, members.track), members.run, cohort.group)
