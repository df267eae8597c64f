"""The bytes with which files of some formats begin."""

SQLITE = b"SQLite format 3\0"
PARQUET = b"PAR1"
ZIP = b"PK"
