"""Regions of the sky, in the notations of DS9, CIAO and SAS."""
