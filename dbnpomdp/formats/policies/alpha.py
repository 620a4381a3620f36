"""The ``.alpha`` files of pomdp-solve: each vector is a line with its action and one of values."""

from collections.abc import Iterator

import numpy as np

from dbnpomdp.errors import InputError
from dbnpomdp.formats.numerals import as_count, parse_numbers, quoted, spell
from dbnpomdp.formats.policies.planes import Planes, flat_planes
from dbnpomdp.pomdp import POMDP, Policy


def alpha_text(policy: Policy, pomdp: POMDP) -> Iterator[str]:
    return (f"{action}\n{spell(vector)}\n\n" for vector, action in flat_planes(policy, pomdp))


def parse_alpha(text: str) -> Planes:
    lines = [(n, line.strip()) for n, line in enumerate(text.split("\n"), start=1) if line.strip()]
    if not lines:
        raise InputError("the file is empty. Give one that holds a policy.")
    actions, vectors = [], []
    for position, (number, line) in enumerate(lines):
        if position % 2 == 1:
            vectors.append(parse_numbers(line.split(), number))
            if len(vectors[-1]) != len(vectors[0]):
                raise InputError(
                    f"line {number}: this vector has {len(vectors[-1]):,} numbers and the first "
                    f"{len(vectors[0]):,}. Give each one number for each state, on one line."
                )
        elif (action := as_count(line)) is not None:
            actions.append(action)
        else:
            raise InputError(
                f"line {number}: {quoted(line)} is not the index of an action. In an .alpha file, "
                "each vector is a line with that index and a line of values."
            )
    if len(vectors) < len(actions):
        raise InputError(f"line {lines[-1][0]}: the last action has no vector. Add it.")
    return Planes(np.array(vectors), np.array(actions), np.zeros(len(actions), np.int64))
