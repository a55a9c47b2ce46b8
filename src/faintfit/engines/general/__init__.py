"""The search for any model: a wide scan, then many climbs at once. docs/method.md explains it."""
