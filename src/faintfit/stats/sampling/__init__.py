"""Samplers of posteriors, and what is estimated from their samples."""
