"""From tables, spectra and event lists to the sources of a batch."""
