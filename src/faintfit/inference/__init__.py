"""Fits, their errors and their results."""
