"""Making up for the spread that classes lose.

A class is seen as the mean of its paths, so the network takes repeated looks at it for independent.
In truth a path that was missed once is likelier to be missed again, and one that raised a needless
alarm to raise another. Left so, every plan would cost more than the network says.

So the classes that fail in one year are moved apart, until their chances of each outcome at two
ages vary together as much as those of their paths do. What is added is the variance inside the
classes, times its correlation between ages, as measured on the paths. The mean stays, so that one
look says as much as ever about the year of failure.
"""

import numpy as np

from dbnpomdp.pomdp.tables import Floats, Integers

# Two halves of a normal spread need 1.25. Far more is asked only at an age where the classes
# happen to meet, and their order there means nothing.
_MOST_STRETCH = 1.5
_ROUNDS = 3
_TINY = 1e-300


def spread_out(means: Floats, lost: Floats, weights: Floats, firsts: Integers) -> Floats:
    """``[age, class, outcome]``, from the paths' mean chances and the variance that is ``lost``.

    Classes have ``weights``, and each of ``firsts`` starts a group of them.
    """
    sizes = np.diff(firsts, append=len(weights))
    shares = (weights / np.add.reduceat(weights, firsts).repeat(sizes))[:, None]

    def in_group(values: Floats) -> Floats:
        return np.add.reduceat(shares * values, firsts, axis=1).repeat(sizes, axis=1)

    def variance(deviations: Floats) -> Floats:
        return in_group(deviations.sum(axis=2, keepdims=True))

    centre = in_group(means)
    wanted = variance(np.square(means - centre) + lost)
    # A power keeps each chance positive, where a straight stretch would not.
    chances, power = means, np.ones_like(wanted)
    for _ in range(_ROUNDS):
        found = variance(np.square(chances - centre))
        power = np.clip(power * np.sqrt((wanted + _TINY) / (found + _TINY)), 1, _MOST_STRETCH)
        chances = centre * (means / (centre + _TINY)) ** power
        for _ in range(_ROUNDS + 1):
            chances *= centre / (in_group(chances) + _TINY)
            chances /= chances.sum(axis=2, keepdims=True)
    return chances
