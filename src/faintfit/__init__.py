"""Fit faint X-ray spectra with the unbinned Poisson likelihood."""
