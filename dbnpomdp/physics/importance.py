"""Importance sampling of standard normal scores, towards failure.

Half of the samples are shifted to where failures lie. The other half stay, so that no weight
exceeds 2, and a poor shift at worst halves the worth of the sample.
"""

from collections.abc import Callable

import numpy as np

from dbnpomdp.pomdp.tables import Floats

_PILOT_SAMPLES = 20_000
_ELITE_SHARE = 0.05
_MOST_ROUNDS = 6
_LONGEST_SHIFT = 7.0


def find_shift(margin: Callable[[Floats], Floats], width: int) -> Floats:
    """The mean of the scores that fail, by the cross-entropy method.

    ``margin`` takes ``scores[width, sample]``, and is 1 or less for the samples that fail. Where
    most do, it is the mean of the worse half, which still points to the severe side.
    """
    rng, shift = np.random.default_rng(0), np.zeros(width)
    for _ in range(_MOST_ROUNDS):
        scores = shift[:, None] + rng.standard_normal((width, _PILOT_SAMPLES))
        margins = margin(scores)
        level = max(1.0, np.quantile(margins, _ELITE_SHARE, method="lower"))
        if not shift.any():
            level = min(level, np.quantile(margins, 0.5, method="lower"))
        elite = scores[:, margins <= level]
        if not elite.size:
            break
        shift = np.average(elite, axis=1, weights=np.exp(-shift @ elite))
        shift *= min(1.0, _LONGEST_SHIFT / max(float(np.linalg.norm(shift)), 1.0))
        if level <= 1:
            break
    return shift


def draw_scores(shift: Floats, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """``scores[width, sample]``, each shifted with probability one half, and their weights."""
    scores = rng.standard_normal((len(shift), count))
    if not shift.any():
        return scores, np.ones(count)
    scores += shift[:, None] * (rng.random(count) < 0.5)
    return scores, mixture_weights(np.einsum("i,ij->j", shift, scores) - shift @ shift / 2)


def mixture_weights(log_ratios: Floats) -> Floats:
    """The weights, from the log of the shifted density over the true one at each sample."""
    return 2 / (1 + np.exp(np.minimum(log_ratios, 100)))
