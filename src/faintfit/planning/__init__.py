"""Planning an observation: the exposure at which fits of simulated data reach a goal."""
