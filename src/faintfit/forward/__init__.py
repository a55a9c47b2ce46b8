"""From a model to counts: folding, tables of folded terms, and simulation."""
