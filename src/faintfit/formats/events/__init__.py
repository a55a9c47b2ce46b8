"""Event lists: their columns, good times and cuts."""
