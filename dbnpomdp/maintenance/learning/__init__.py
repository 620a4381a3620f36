"""From sampled paths to the tables of a network. Nothing here imports pgmpy."""
