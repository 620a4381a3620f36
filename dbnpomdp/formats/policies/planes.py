"""Alpha vectors as other programs number them, to and from a ``Policy``.

Other programs maximise rewards and know no horizon. Their vectors belong to an exported model:
to POMDPX, where a vector has the value of the fully observed variables, ``step * blocks + block``;
or to the flat model, where it spans every state.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dbnpomdp.errors import InputError, LimitError
from dbnpomdp.formats.limits import MAX_NUMBERS, MAX_PAIRS, check_limit
from dbnpomdp.pomdp import POMDP, Policy, Space, Variable
from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.pomdp.tensors import flat_places


class Planes(NamedTuple):
    """Row i of ``vectors`` holds rewards, takes ``actions[i]`` and serves ``observed[i]``."""

    vectors: Floats
    actions: Integers
    observed: Integers


def observed_count(pomdp: POMDP) -> int:
    """How many values the fully observed variables of the POMDPX file have."""
    return len(pomdp.known) * (1 if pomdp.horizon is None else pomdp.horizon + 1)


def check_match(policy: Policy, pomdp: POMDP) -> None:
    mine = (policy.vectors.shape[1], len(policy.actions), policy.horizon, policy.objective)
    theirs = (len(pomdp.hidden), len(pomdp.actions), pomdp.horizon, pomdp.objective)
    if mine != theirs or policy.blocks.max() >= len(pomdp.known):
        raise InputError(
            f"the policy does not fit {pomdp!r}: it has {mine[0]} hidden states, {mine[1]} "
            f"actions, horizon {mine[2]} and objective {mine[3]}. Give the model that it was made "
            "for."
        )


def planes_in_blocks(policy: Policy, pomdp: POMDP) -> Iterator[tuple[Floats, int, int]]:
    """The rows of ``Planes`` for POMDPX, one at a time. After a horizon, each block has a zero."""
    blocks = len(pomdp.known)
    observed = policy.steps * blocks + policy.blocks
    for vector, action, value in zip(policy.vectors, policy.choices, observed, strict=True):
        yield _sign(pomdp) * vector, int(action), int(value)
    for block in range(0 if pomdp.horizon is None else blocks):
        yield np.zeros(len(pomdp.hidden)), 0, observed_count(pomdp) - blocks + block


def flat_planes(policy: Policy, pomdp: POMDP) -> Iterator[tuple[Floats, int]]:
    """Each vector over the flat states, with its action.

    Outside its own step and block a vector is worse than any policy can do, so it is never chosen.
    """
    places, width = flat_places(pomdp), len(pomdp.hidden)
    offsets = {(step, block): i * width for i, (step, block) in enumerate(places.tolist())}
    if len(places) > 1:
        count = len(policy.vectors) * len(places) * width
        if count > MAX_NUMBERS:
            raise LimitError(
                f"over the flat states this policy has {count:,} numbers, and the limit is "
                f"{MAX_NUMBERS:,}. Write it as .policy, which keeps steps and known states apart."
            )
    worst = sum(min(0, *(_sign(pomdp) * np.array(t.extremes()))) for t in pomdp.terms.values())
    worst *= pomdp.horizon or 1 / (1 - pomdp.discount)
    lowest = -policy.vectors.max() if pomdp.objective == "cost" else policy.vectors.min()
    blank = np.full(len(places) * width, np.floor(1.01 * min(worst, lowest)) - 1)
    blank = blank if pomdp.horizon is None else np.append(blank, 0.0)
    for row, place in enumerate(zip(policy.steps.tolist(), policy.blocks.tolist(), strict=True)):
        vector = blank.copy()
        if place in offsets:
            vector[offsets[place] : offsets[place] + width] = _sign(pomdp) * policy.vectors[row]
        yield vector, int(policy.choices[row])


def policy_from_planes(planes: Planes, pomdp: POMDP | None) -> Policy:
    """Without a model, actions are known by number and the vectors stay rewards."""
    if pomdp is None:
        check_limit(planes.actions.max() + 1, MAX_PAIRS, "actions")
        actions = Space((Variable("action", tuple(range(planes.actions.max() + 1))),))
        vectors, choices, blocks = _sorted(planes)
        return Policy(actions, "reward", None, vectors, choices, blocks, np.zeros_like(blocks))
    if planes.actions.max() >= len(pomdp.actions):
        raise _misfit(f"takes action {planes.actions.max()}", pomdp)
    if planes.vectors.shape[1] != len(pomdp.hidden):
        planes = _unflattened(planes, pomdp)
    elif planes.observed.max() >= observed_count(pomdp):
        raise _misfit(f"has obsValue {planes.observed.max()}", pomdp)
    elif pomdp.horizon not in (None, 1) and planes.observed.max() < len(pomdp.known):
        raise InputError(
            "the policy does not count steps, and the model has a horizon. Read it with "
            "pomdp.with_horizon(None), and give the horizon to simulate."
        )
    vectors, choices, observed = _sorted(planes)
    steps, blocks = np.divmod(observed, len(pomdp.known))
    kept = slice(np.count_nonzero(steps < (pomdp.horizon or 1)))
    if kept.stop == 0:
        raise _misfit("has no vector before the horizon", pomdp)
    rows = (_sign(pomdp) * vectors[kept], choices[kept], blocks[kept], steps[kept])
    return Policy(pomdp.actions, pomdp.objective, pomdp.horizon, *rows)


def _unflattened(planes: Planes, pomdp: POMDP) -> Planes:
    places, width = flat_places(pomdp), len(pomdp.hidden)
    flat_width = len(places) * width + (pomdp.horizon is not None)
    if planes.vectors.shape[1] != flat_width or planes.observed.any():
        raise _misfit(f"has vectors of {planes.vectors.shape[1]:,} numbers", pomdp)
    parts = []
    for i, (step, block) in enumerate(places.tolist()):
        vectors = planes.vectors[:, i * width : (i + 1) * width]
        # Most vectors serve other places, and here they lie wholly below some vector.
        useful = vectors.max(axis=1) >= vectors.min(axis=1).max()
        observed = np.full(np.count_nonzero(useful), step * len(pomdp.known) + block)
        parts.append(Planes(vectors[useful], planes.actions[useful], observed))
    return Planes(*map(np.concatenate, zip(*parts, strict=True)))


def _sorted(planes: Planes) -> Planes:
    order = np.argsort(planes.observed, kind="stable")
    return Planes(planes.vectors[order], planes.actions[order], planes.observed[order])


def _sign(pomdp: POMDP) -> float:
    return -1.0 if pomdp.objective == "cost" else 1.0


def _misfit(fault: str, pomdp: POMDP) -> InputError:
    return InputError(
        f"the policy {fault}, which does not fit {pomdp!r}. Give the model that it was made for."
    )
