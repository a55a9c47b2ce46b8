"""The offline report of a batch."""
