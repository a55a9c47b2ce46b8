"""Readers and writers of OGIP files, event lists, regions and tables."""
