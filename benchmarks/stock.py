"""Run a stock PyProphet export without its online version check: ``python -m benchmarks.stock tsv ...``."""

import sys

from pyprophet.cli.export import export_matrix, export_tsv

if __name__ == "__main__":
    {"tsv": export_tsv, "matrix": export_matrix}[sys.argv[1]](sys.argv[2:], obj={"LOG_LEVEL": "INFO"})
