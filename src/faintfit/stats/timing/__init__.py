"""Whether and when the rate or the spectrum of some photons changes."""
