"""Curves of the probability of detection, from hits and misses or from signals."""
