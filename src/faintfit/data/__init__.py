"""This package makes observations, and selects the cells and the background that a fit sees."""
