import random
from collections import Counter

import pytest

from pyprophet_alignexport.quant.parsimony import accessions, parsimony

CASES = {
    "indistinguishable": ({"A;B": 2}, {"A;B": "A;B"}),
    "subset": ({"A": 1, "A;B": 2}, {"A": "A", "A;B": "A"}),
    "razor": ({"A": 1, "B": 2, "A;B": 1}, {"A": "A", "B": "B", "A;B": "B"}),
    "tie by name": ({"B": 1, "A": 1, "A;B": 1}, {"A": "A", "B": "B", "A;B": "A"}),
    # A and B have three peptides each, and B has more of its own.
    "tie by own peptides": (
        {"A": 1, "A;C": 1, "A;B": 1, "B": 2, "C": 5},
        {"A": "A", "A;C": "C", "A;B": "B", "B": "B", "C": "C"},
    ),
    # B has the most peptides, but A and C are needed and explain them all.
    "explained by two": ({"A": 1, "A;B": 3, "B;C": 3, "C": 1}, {"A": "A", "A;B": "A", "B;C": "C", "C": "C"}),
    "ring": ({"A;B": 1, "B;C": 1, "A;C": 1}, {"A;B": "A", "B;C": "B", "A;C": "A"}),
    "group with a subset": ({"A;B": 1, "A;B;C": 1}, {"A;B": "A;B", "A;B;C": "A;B"}),
    # X is chosen first, with 6. A and B are then chosen for the rest, and explain X.
    "needless in the end": (
        {"A;X": 3, "B;X": 3, "A;C": 1, "B;D": 1},
        {"A;X": "A", "B;X": "B", "A;C": "A", "B;D": "B"},
    ),
    "SpectraST": (
        {"1/A": 1, "2/A/B": 1, "DECOY_2/B/A": 1},
        {"1/A": "A", "2/A/B": "A", "DECOY_2/B/A": "DECOY_A;DECOY_B"},
    ),
    "nothing": ({}, {}),
}


@pytest.mark.parametrize(("peptides", "expected"), CASES.values(), ids=CASES)
def test_cases_worked_by_hand(peptides, expected):
    assert parsimony(peptides) == expected


def test_no_protein_is_in_two_groups_none_is_needless_and_order_does_not_matter():
    rng = random.Random(0)
    for _ in range(200):
        lists = [";".join(sorted(rng.sample("ABCDEFGHIJ", rng.randint(1, 4)))) for _ in range(12)]
        assigned = parsimony(Counter(lists))
        assert assigned == parsimony(Counter(reversed(lists)))
        assert all(accessions(assigned[item]) <= accessions(item) for item in lists)
        groups = [accessions(name) for name in set(assigned.values())]
        assert sum(map(len, groups)) == len(set().union(*groups))
        explainers = [[group for group in groups if group <= accessions(item)] for item in lists]
        assert all([group] in explainers for group in groups)
