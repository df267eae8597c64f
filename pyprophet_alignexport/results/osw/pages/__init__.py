"""Decode the numeric columns of large SQLite tables with NumPy. Anything irregular is left to SQLite."""
