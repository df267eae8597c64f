"""Calibration, matching and cross-run alignment."""
