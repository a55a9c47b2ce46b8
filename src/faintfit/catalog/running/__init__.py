"""Fitting each source on a worker."""
