"""The bytes with which files of some formats begin."""

SQLITE = b"SQLite format 3\0"
PARQUET = b"PAR1"
ZIP = b"PK"
GZIP = b"\x1f\x8b"
ZSTD = b"\x28\xb5\x2f\xfd"
