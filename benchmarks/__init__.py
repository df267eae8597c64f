"""Benchmarks, and the simulated cohorts that they run on."""
