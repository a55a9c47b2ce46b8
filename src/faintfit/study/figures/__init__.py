"""One figure for each experiment, drawn from its JSON result."""
