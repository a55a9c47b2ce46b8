"""The batch folder, and the two ways of storing results in it."""
