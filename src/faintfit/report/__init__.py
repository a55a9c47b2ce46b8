"""Text and figures."""
