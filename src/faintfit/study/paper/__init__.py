"""The experiments that repeat those of Arzner et al. (2007)."""
