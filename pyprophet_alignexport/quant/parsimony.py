"""Protein groups by parsimony (Nesvizhskii and Aebersold 2005), with razor peptides (Cox and Mann 2008).

1. Proteins that have the same peptides cannot be told apart, and form one group.
2. Few groups are chosen that together explain every peptide: first those with a peptide of their own, then
   each time the one that explains most of the rest. A group that the others then make needless is dropped.
3. A peptide of several chosen groups goes to the one with the most peptides.

Ties go to the group with more peptides of its own, and then to the first by name.
"""

import heapq
import re
from collections import Counter, defaultdict
from collections.abc import Mapping

_SPECTRAST = re.compile(r"(DECOY_)?[1-9][0-9]*/(.+)")  # `2/P1/P2`, with the number of proteins first.

Groups = dict[str, frozenset[str]]  # A group's name, and the protein lists that name its proteins.


def accessions(protein_list: str) -> set[str]:
    """Return the proteins of a list that is joined by ``;``, or written in SpectraST's way."""
    found = set()
    for item in filter(None, map(str.strip, protein_list.split(";"))):
        if match := _SPECTRAST.fullmatch(item):
            found |= {(match[1] or "") + name for name in match[2].split("/") if name}
        else:
            found.add(item)
    return found or {protein_list}


def parsimony(peptides: Mapping[str, int]) -> dict[str, str]:
    """Return, for each protein list, the name of the group that its peptides go to.

    `peptides` says how many peptides have each list of proteins. A group's name is its proteins, sorted and
    joined by ``;``.
    """
    groups = _indistinguishable(peptides)
    sharers = Counter(item for lists in groups.values() for item in lists)

    def evidence(name: str) -> tuple[int, int, str]:
        own = sum(peptides[item] for item in groups[name] if sharers[item] == 1)
        return -sum(peptides[item] for item in groups[name]), -own, name

    strongest_first = {name: groups[name] for name in sorted(groups, key=evidence)}
    needed = {name for name, lists in groups.items() if any(sharers[item] == 1 for item in lists)}
    chosen = _cover(strongest_first, needed, peptides)
    assigned: dict[str, str] = {}
    for name, lists in _without_needless(
        {n: lists for n, lists in strongest_first.items() if n in chosen}
    ).items():
        for item in lists:
            assigned.setdefault(item, name)
    return assigned


def shared_lists(assigned: Mapping[str, str]) -> set[str]:
    """Return the protein lists that name proteins of several groups. `assigned` is what `parsimony` returned."""
    group_of = {protein: group for group in set(assigned.values()) for protein in group.split(";")}
    return {item for item in assigned if len({group_of[p] for p in accessions(item) if p in group_of}) > 1}


def _indistinguishable(peptides: Mapping[str, int]) -> Groups:
    lists_of = defaultdict(set)
    for item in peptides:
        for protein in accessions(item):
            lists_of[protein].add(item)
    alike = defaultdict(list)
    for protein, lists in lists_of.items():
        alike[frozenset(lists)].append(protein)
    return {";".join(sorted(proteins)): lists for lists, proteins in alike.items()}


def _cover(groups: Groups, needed: set[str], peptides: Mapping[str, int]) -> set[str]:
    """Add to `needed` until every peptide is explained. The order of `groups` breaks ties."""
    chosen = set(needed)
    explained = {item for name in chosen for item in groups[name]}

    def gain(name: str) -> int:
        return sum(peptides[item] for item in groups[name] - explained)

    # A gain can only fall, so a stale one is brought up to date when it reaches the top.
    queue = sorted((-gain(name), place, name) for place, name in enumerate(groups))
    while len(explained) < len(peptides):
        stale, place, name = heapq.heappop(queue)
        if gain(name) == -stale:
            chosen.add(name)
            explained |= groups[name]
        else:
            heapq.heappush(queue, (-gain(name), place, name))
    return chosen


def _without_needless(groups: Groups) -> Groups:
    """Drop, from the last to the first, each group whose peptides are all in others that are left."""
    sharers = Counter(item for lists in groups.values() for item in lists)
    left = dict(groups)
    for name in reversed(groups):
        if all(sharers[item] > 1 for item in groups[name]):
            sharers.subtract(left.pop(name))
    return left
