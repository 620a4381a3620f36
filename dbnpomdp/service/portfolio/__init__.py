"""A plan for each row of an asset register."""
