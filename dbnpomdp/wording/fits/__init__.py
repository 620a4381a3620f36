"""Fits of records in words: what they share in ``common``, and a module for each kind."""
