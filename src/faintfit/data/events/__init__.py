"""Observations from event lists and lists of energies."""
