"""Results in an engineer's words. The layers below compute, and word only their refusals."""
