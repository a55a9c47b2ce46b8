"""What the sources of a catalogue have in common, and each source in that light."""
