"""What an export needs of a selection."""

from typing import NamedTuple


class Needs(NamedTuple):
    """What an export needs of a selection.

    Attributes
    ----------
    all_columns
        All that is known of a feature and its link. Otherwise, just its time, intensity, scores and link_pep.
    genes
        The genes of each peptide. One without any is filtered out.
    best_only
        One peak group for each run and analyte.
    fragments
        The transitions of the peaks, which the export reads once it has the selection.
    """

    all_columns: bool = False
    genes: bool = False
    best_only: bool = False
    fragments: bool = False
