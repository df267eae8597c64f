"""From the selected peak groups to quantities."""
