"""Which features are exported: the recovery rule and the filters."""
