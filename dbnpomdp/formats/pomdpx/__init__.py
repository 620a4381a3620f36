"""POMDPX, the XML format of APPL."""
