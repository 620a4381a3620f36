"""The rules of practice for a structure: what they say, what they cost, and the best of them."""
