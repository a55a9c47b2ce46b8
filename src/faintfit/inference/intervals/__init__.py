"""Intervals that need simulations or priors."""
