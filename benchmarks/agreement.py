"""Check that two exports agree: ``python -m benchmarks.agreement OURS THEIRS``.

Tables are matched by feature id and matrices by protein. Lists are compared in sorted order.
"""

import sys

import numpy as np
import pandas as pd

# PyProphet numbers groups otherwise, and gives a feature any of its links.
NOT_COMPARED = "alignment_"


def read(path: str) -> pd.DataFrame:
    frame = pd.read_csv(path, sep="\t", dtype={"ProteinName": str})
    frame["ProteinName"] = [";".join(sorted(set(cell.split(";")))) for cell in frame["ProteinName"]]
    key = "id" if "id" in frame else "ProteinName"
    return frame.drop_duplicates(key).set_index(key)


def compare(ours: pd.DataFrame, theirs: pd.DataFrame, *, same_rows: bool) -> None:
    """Unless `same_rows`, PyProphet may have more: see docs/export.md."""
    assert len(ours) and ours.index.isin(theirs.index).all(), "PyProphet lacks some of our rows"
    assert len(ours) == len(theirs) or not same_rows, "PyProphet has more rows"
    theirs = theirs.loc[ours.index]
    for name in ours.columns.intersection(theirs.columns):
        a, b = ours[name], theirs[name]
        if name.startswith(NOT_COMPARED) or (name == "aggr_Fragment_Annotation" and b.isna().all()):
            continue
        if name.startswith("aggr_Peak"):
            a, b = (
                np.concatenate([np.unique(np.array(c.split(";"), np.float32)) for c in x]) for x in (a, b)
            )
        elif name == "aggr_Fragment_Annotation":
            a, b = (x.map(lambda cell: frozenset(cell.split(";"))) for x in (a, b))
        if a.dtype.kind == "f":
            np.testing.assert_allclose(a, b.astype(float), rtol=1e-6, atol=1e-9, err_msg=name)
        else:
            assert (a == b).all(), name


if __name__ == "__main__":
    compare(read(sys.argv[1]), read(sys.argv[2]), same_rows="--same_rows" in sys.argv)
