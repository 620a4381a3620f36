"""Plans in service: advice from an inspection log, and a plan for each asset of a register."""
