"""The report of `align`, whose part on links and drift is also part of an export's report."""
