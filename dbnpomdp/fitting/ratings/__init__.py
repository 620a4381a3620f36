"""A continuous-time hidden Markov (multi-state) model of condition ratings."""
