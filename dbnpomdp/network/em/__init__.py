"""Learning a diagram from incomplete records, by EM (Dempster, Laird and Rubin, 1977)."""
