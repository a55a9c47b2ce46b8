"""What the photons' times say: whether a source is steady, its blocks, and its light curve."""
