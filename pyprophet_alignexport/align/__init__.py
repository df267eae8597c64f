"""Link peak groups across runs, and estimate how often the links are wrong."""
