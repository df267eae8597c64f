"""Link peak groups across runs, and estimate how often the links are wrong. `pipeline` calls five stages:

1. `read` puts the scored peak groups on disk, in blocks of whole precursors.
2. `drift` maps each run's times onto a consensus, and finds the window: how far off a right peak may lie.
3. `candidates` takes the weak peak groups that lie in the window of a precursor that is confident elsewhere.
   Those just outside it are moved in, as decoy links.
4. `features` describes each candidate, by nothing that tells where a decoy link came from.
5. `scoring` learns to tell candidates from decoy links, and target from decoy precursors. The two chances of
   being wrong make up a link's PEP.

`records` has the words and the tables that the stages share.
"""
