"""Tests of a fit against its counts, and the warnings that follow."""
