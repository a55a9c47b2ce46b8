"""The photons' positions: a model of the field's image, and each source's observation in it."""
