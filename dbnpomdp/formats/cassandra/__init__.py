"""Cassandra's ``.pomdp`` format."""
