"""OGIP spectra, responses and table models."""
