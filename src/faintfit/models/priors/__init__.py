"""Priors: their kinds, their notation, and those that a population has learned."""
