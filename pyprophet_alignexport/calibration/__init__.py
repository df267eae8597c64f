"""Map one scale onto another, and find the tolerances to match within."""
