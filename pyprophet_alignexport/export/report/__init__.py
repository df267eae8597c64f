"""An export's HTML report."""
