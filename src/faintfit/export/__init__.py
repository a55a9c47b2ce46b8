"""Results in the forms that other programs and journals take."""
