"""This package finds the mean spectrum of many sources that are too faint to fit alone."""
