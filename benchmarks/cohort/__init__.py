"""A seeded simulator of scored OpenSWATH cohorts, with known truth, in every layout.

>>> cohort = simulate(Design(runs=3, precursors=200, seed=1))
>>> path = write(cohort, "oswpqd", folder)          # folder/cohort.oswpqd
>>> truth = cohort.feature_truth(), cohort.protein_truth()
"""

from .design import Design
from .files import LAYOUTS, write, write_truth
from .model import Cohort, simulate

__all__ = ["LAYOUTS", "Cohort", "Design", "simulate", "write", "write_truth"]
