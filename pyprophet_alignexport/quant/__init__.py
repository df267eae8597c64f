"""Correction, normalisation and roll-up of intensities: arrays in, arrays out."""
