"""Solving a model with constraints, by a search of its graph of beliefs. See docs/safety.md."""
