"""Text files: tables, lists of energies, tabulated priors and populations."""
