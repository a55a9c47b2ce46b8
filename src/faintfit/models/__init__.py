"""Parameters, components and expressions; emission, absorption and their tables."""
