"""What a fit found, as typed records, and their stored form."""
