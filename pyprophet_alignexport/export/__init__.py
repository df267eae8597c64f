"""From a result file to tables and matrices. Each rule stands here once, for every layout."""
