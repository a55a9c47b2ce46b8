"""From a model and an observation to predicted counts."""
