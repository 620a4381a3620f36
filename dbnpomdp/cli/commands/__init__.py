"""One thin module for each command, named as the command, with a function ``run``."""
