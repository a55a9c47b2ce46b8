"""The Observation and every way of making one; the band; the background."""
