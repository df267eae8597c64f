"""The report of `align`, whose section on drift is also part of an export's report."""
