"""PyProphet's Parquet layouts, and alignment Parquet files."""
