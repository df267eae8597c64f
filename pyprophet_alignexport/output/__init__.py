"""Output files, which appear whole or not at all: text, Parquet, pages and plots."""
