"""FITS files, read without Astropy for speed."""
