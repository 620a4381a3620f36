"""Many components, planned together: their model, exact beliefs, lives and the planner."""
