"""The searches. Each gives a `Solution`, which is all that the rest of a fit sees of it."""
