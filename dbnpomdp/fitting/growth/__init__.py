"""Fits of a gamma process and of Paris' law to a few measured paths."""
