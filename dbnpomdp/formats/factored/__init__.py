"""What both model formats come down to: tables of overriding entries, joined into a POMDP."""
