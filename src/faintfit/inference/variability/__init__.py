"""What the photons' times say: the check of every event list, blocks, transients, light curves."""
