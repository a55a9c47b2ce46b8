"""Fit faint X-ray spectra with the unbinned Poisson likelihood."""

__version__ = "0.1.0"
