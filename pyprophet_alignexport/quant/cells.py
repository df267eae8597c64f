"""The long form of a matrix, which every roll-up returns and every normalisation takes."""

# A row of the matrix and a run, both by number; the value there; and of the features behind that value, how
# many were recovered, how many were corrected for interference, and how many there are.
CELLS = ("row", "run", "value", "recovered", "corrected", "features")
