"""From sampled paths to a network's tables. Costs play no part, so cases can share them."""
