"""Roll-up and normalisation of intensities."""
