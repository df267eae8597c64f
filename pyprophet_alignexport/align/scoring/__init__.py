"""Stage 5: choose each cell's link, and estimate the chance that it is wrong.

A link is right if its peak group is the same species as the reference, and the reference is the analyte. Decoy
links tell the first chance and decoy precursors the second, so

    pep = 1 - (1 - match_pep) (1 - reference_pep)

Both models learn from samples of a bounded size.
"""

import numpy as np
import pyarrow as pa

from ...core.arrays import Floats, Ints
from ...core.engine import Table
from ...core.scratch import BlockStore
from ..candidates import Matched
from ..read import Cohort
from ..records import Draw, Evidence, Links, Peaks, concatenate
from .links import Examples, LinkModel, choose_links, learn_links, match_peps
from .peps import odds_by_run, tally_by_run
from .references import TrackEvidence, describe_tracks, learn_references

_EXAMPLES_FOR_PEPS = 150_000
_EXAMPLES_FOR_TRAINING = 40_000
_TRACKS_FOR_TRAINING = 30_000


def score_links(cohort: Cohort, matched: Matched, described: BlockStore[Evidence]) -> Table:
    """Return the links among the candidates, with the columns of `Linked.links` but qvalue."""
    blocks = cohort.blocks
    link_model = _learn_link_model(cohort, matched, described)
    links = BlockStore[Links](blocks.folder)
    tracks = BlockStore[TrackEvidence](blocks.folder)

    def link_block(block: int) -> Ints:
        evidence = described.pop(block)
        chosen, rows = choose_links(matched.candidates.pop(block), evidence, link_model)
        tracks.put(
            block,
            describe_tracks(matched.tracks.pop(block), chosen, evidence.traits[rows], matched.group_size),
        )
        links.put(block, chosen[np.flatnonzero(~chosen.candidates.is_reference)])
        is_counted = chosen.candidates.is_example & ~chosen.candidates.is_decoy_link
        empty_chance = 1 / (1 + chosen.cell_odds[is_counted])
        return tally_by_run(empty_chance, chosen.candidates.run[is_counted], cohort.n_runs)

    run_odds = odds_by_run(
        sum(blocks.map(link_block, described.blocks), np.zeros((cohort.n_runs, 1), np.int64))
    )
    sample = concatenate(map(tracks.get, tracks.blocks), enough=_TRACKS_FOR_TRAINING)
    reference_peps = learn_references(sample, cohort.path, blocks.workers)

    def finish_block(block: int) -> pa.Table:
        own = tracks.pop(block)
        return _as_table(links.pop(block), own.reference, reference_peps(own), run_odds, cohort.group)

    return blocks.table("links", finish_block, tracks.blocks)


def _learn_link_model(cohort: Cohort, matched: Matched, described: BlockStore[Evidence]) -> LinkModel:
    def sample_block(block: int) -> Examples:
        """Whole cells are drawn."""
        candidates = matched.candidates.get(block)
        turn = (
            Draw.TRAINING_CELLS.uniform(candidates.precursor_id * 1_000_003 + candidates.run)
            * matched.n_examples
        )
        examples = Examples(
            features=described.get(block).features,
            precursor_id=candidates.precursor_id,
            run=candidates.run,
            is_decoy_link=candidates.is_decoy_link,
            is_for_training=turn < _EXAMPLES_FOR_TRAINING,
        )
        return examples[candidates.is_example & (turn < _EXAMPLES_FOR_PEPS)]

    return learn_links(concatenate(cohort.blocks.map(sample_block, described.blocks)), cohort.blocks.workers)


def _as_table(links: Links, references: Peaks, track_peps: Floats, run_odds: Floats, group: Ints) -> pa.Table:
    linked = links.candidates
    # A decoy link has odds of 0, and so a PEP of 1: no reader that overlooks its label will accept it.
    match_pep = match_peps(links, run_odds[linked.run])
    reference_pep = track_peps[linked.track]
    return pa.table(
        {
            "feature_id": linked.feature_id,
            "precursor_id": linked.precursor_id,
            "run": linked.run,
            "rt": linked.rt,
            "rt_offset": linked.rt_offset,
            "reference_id": references.feature_id[linked.track],
            "reference_rt": references.rt[linked.track],
            "alignment_id": group[linked.run] + 1,
            "target": ~linked.is_decoy_link,
            "weak": ~linked.is_member & ~linked.is_decoy_precursor,
            "cosine": pa.array(links.cosine, from_pandas=True),
            "score": links.score,
            "match_pep": match_pep,
            "reference_pep": reference_pep,
            "pep": match_pep + (1 - match_pep) * reference_pep,
        }
    )
