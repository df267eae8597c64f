"""Input files: one module for each result layout, and text tables."""
