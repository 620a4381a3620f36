"""What a case file says, as checked data."""
