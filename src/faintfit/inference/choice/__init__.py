"""Which of several models the data ask for."""
