"""Plans in use: inspection logs and advice, and registers of many assets."""
