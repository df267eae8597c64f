"""Match the rows of two tables by their nearness in several dimensions."""
