"""OSW: OpenSWATH's SQLite file."""
