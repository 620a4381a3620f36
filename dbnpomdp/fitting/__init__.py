"""From inspection records and test series to the tables of a case."""
