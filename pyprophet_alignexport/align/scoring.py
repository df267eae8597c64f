"""Choose each cell's link, and estimate the chance that it is wrong.

A link is right if its reference is the analyte and its peak group is the same species as the reference.
Decoy precursors tell the first chance and decoy links the second. Both models learn from bounded samples.
"""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from ..core.arrays import Arrays, Floats, Ints, concatenate, take, uniform_by_id
from ..core.engine import Table
from ..core.scratch import BlockStore
from .blocks import Blocks, combined
from .candidates import Matched, is_example
from .error_rates import odds_by_run, tally_by_run
from .link_model import LinkModel, choose_links, learn_links, match_peps
from .peaks import Peaks
from .reference_model import describe_tracks, learn_references

_EXAMPLES_FOR_PEPS, _EXAMPLES_FOR_TRAINING = 150_000, 40_000
_TRACKS_FOR_TRAINING = 30_000


def score_links(peaks: Peaks, matched: Matched, described: BlockStore) -> Table:
    """Return the links among the `described` candidates, with the columns of `Linked.links` but qvalue."""
    blocks, group = peaks.blocks, peaks.group
    link_model = _learn_links(blocks, described, matched.examples)
    links, tracks = blocks.new_shelf(), blocks.new_shelf()

    def link_block(block: int) -> tuple[Ints | int, int]:
        if not (candidates := described.pop(block)):
            return 0, 0
        chosen = choose_links(candidates, candidates.pop("evidence"), link_model)
        summary = describe_tracks(matched.tracks.get(block), chosen, matched.group_size)
        links.put(block, take(chosen, ~chosen["reference"]))
        tracks.put(block, summary)
        cells = take(chosen, is_example(chosen) & ~chosen["moved"])
        return tally_by_run(1 / (1 + cells["cell_odds"]), cells["run"], len(group)), len(summary["decoy"])

    tally, sizes = np.zeros((len(group), 1), np.int64), []
    for part, size in blocks.map(link_block):
        tally = tally + part
        sizes.append(size)
    run_odds = odds_by_run(tally)
    first_blocks = range(int(np.searchsorted(np.cumsum(sizes), _TRACKS_FOR_TRAINING)) + 1)
    reference_model = learn_references(_gathered(map(tracks.get, first_blocks)), peaks.path)

    def finish_block(block: int) -> pa.Table | None:
        if not (summary := tracks.get(block)):
            return None
        return _as_table(links.pop(block), summary, reference_model(summary), run_odds, group)

    return blocks.engine.store_parts("links", combined(blocks.map(finish_block)))


def _learn_links(blocks: Blocks, described: BlockStore, examples: int) -> LinkModel:
    def sample_block(block: int) -> Arrays:
        if not (
            rows := described.get(block, "evidence", "precursor_id", "run", "moved", "decoy", "contested")
        ):
            return {}
        cell_id = rows["precursor_id"] * 1_000_003 + rows["run"]
        rows["turn"] = uniform_by_id(cell_id, 3) * examples
        return take(rows, is_example(rows) & (rows["turn"] < _EXAMPLES_FOR_PEPS))

    sample = _gathered(blocks.map(sample_block))
    return learn_links(sample, np.flatnonzero(sample["turn"] < _EXAMPLES_FOR_TRAINING))


def _gathered(parts: Iterable[Arrays]) -> Arrays:
    return concatenate([part for part in parts if part])


def _as_table(links: Arrays, tracks: Arrays, track_peps: Floats, run_odds: Floats, group: Ints) -> pa.Table:
    owner, run = links["owner"], links["run"]
    # A decoy link has odds of 0, and so a PEP of 1: no reader that overlooks its label will accept it.
    match_pep, reference_pep = match_peps(links, run_odds[run]), track_peps[owner]
    return pa.table(
        {
            **{name: links[name] for name in ("feature_id", "precursor_id", "run", "rt", "rt_offset")},
            "reference_id": tracks["feature_id"][owner],
            "reference_rt": tracks["rt"][owner],
            "alignment_id": group[run] + 1,
            "target": ~links["moved"],
            "weak": ~links["member"] & ~links["decoy"],
            "cosine": pa.array(links["cosine"], from_pandas=True),
            "score": links["link_score"],
            "match_pep": match_pep,
            "reference_pep": reference_pep,
            "pep": match_pep + (1 - match_pep) * reference_pep,
        }
    )
