"""The components of a model: emission, absorption, tables and a user's own functions."""
