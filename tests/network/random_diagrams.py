"""Random small diagrams, and their answers by brute force on plain dense arrays."""

import itertools
import math
from dataclasses import dataclass, field

import numpy as np
from pgmpy.factors.discrete import TabularCPD
from scipy import sparse

import dbnpomdp as dp


@dataclass
class Recipe:
    """Tables are (parents, array): a CPD has the child's axis last. Slices are absolute."""

    cards: dict = field(default_factory=dict)
    kinds: dict = field(default_factory=dict)
    cpds: dict = field(default_factory=dict)
    amounts: dict = field(default_factory=dict)
    rewards: set = field(default_factory=set)
    forbidden: dict | None = None
    steps: int | None = None

    def named(self, *kinds):
        return [name for name, kind in self.kinds.items() if kind in kinds]

    def states(self, name):
        return [f"{name}{i}" for i in range(self.cards[name])]

    @property
    def chance(self):
        return self.named("hidden", "observed", "observation")

    @property
    def actions(self):
        decisions = self.named("decision")
        choices = itertools.product(*(range(self.cards[name]) for name in decisions))
        actions = [dict(zip(decisions, choice, strict=True)) for choice in choices]
        return [action for action in actions if action != self.forbidden]

    def cpd(self, name, slice_):
        """The parents and the array that serve a slice."""
        if slice_ == 0 or (name, slice_) in self.cpds:
            return self.cpds.get((name, slice_))
        parents, array = self.cpds[name, 1]
        return [(parent, t + slice_ - 1) for parent, t in parents], array


def random_recipe(seed, steps=None, plain=False):
    """``steps`` lets tables change with time. ``plain`` keeps the model quick to solve."""
    rng, recipe = np.random.default_rng(seed), Recipe(steps=steps)
    kinds = ["hidden", "decision", "observation"]
    extras = ["hidden", "hidden", "observed", "observation", "decision"]
    kinds += list(rng.choice(extras, size=rng.integers(0, 3 if plain else 4), replace=False))
    for name, kind in zip("abcdef", rng.permutation(kinds).tolist(), strict=False):
        recipe.kinds[name] = kind
        recipe.cards[name] = int(rng.choice([2, 2, 3])) if len(kinds) < 6 else 2
    if len(recipe.named("decision")) == 2 and rng.random() < 0.6:
        recipe.forbidden = recipe.actions[rng.integers(len(recipe.actions))]
    started = [n for n in recipe.chance if recipe.kinds[n] != "observation" or rng.random() < 0.3]
    certain = {name for name in recipe.named("hidden")[1:] if rng.random() < 0.4}
    changing = {name for name in recipe.chance if steps and rng.random() < 0.6}
    changing |= {recipe.chance[0]} if steps else set()
    order = rng.permutation(recipe.chance).tolist()
    for slice_ in range((steps or 1) + 1):
        if len(changing) == len(order):
            order = rng.permutation(order).tolist()
        names = [n for n in order if (n in started, True, n in changing)[min(slice_, 2)]]
        for name in names:
            before = [n for n in order[: order.index(name)] if slice_ or n in started]
            options = [(n, slice_) for n in before] + _earlier(recipe, slice_, started)
            parents = _some(rng, options, 0.2 if name in certain else 0.5)
            shape = [recipe.cards[n] for n, _ in parents] + [recipe.cards[name]]
            recipe.cpds[name, slice_] = parents, _random_cpd(rng, shape, name in certain)
    _add_amounts(rng, recipe, started)
    return recipe


def _earlier(recipe, slice_, started):
    names = [*(recipe.chance if slice_ > 1 else started), *recipe.named("decision")]
    return [(name, slice_ - 1) for name in names] if slice_ else []


def _some(rng, options, share):
    return [options[i] for i in rng.permutation(len(options)) if rng.random() < share][:4]


def _random_cpd(rng, shape, certain):
    array = rng.random(shape) ** 2 * (rng.random(shape) < 0.8) + 1e-3 * (rng.random() < 0.3)
    array[array.sum(axis=-1) == 0, 0] = 1
    if len(shape) > 1 and rng.random() < 0.5:
        # One state of one parent makes all other parents irrelevant, as a repair does.
        layer = np.moveaxis(array, rng.integers(len(shape) - 1), 0)[0]
        layer[...] = layer.reshape(-1, shape[-1])[0].copy()
    if certain:
        return np.eye(shape[-1])[array.argmax(axis=-1)]
    return array / array.sum(axis=-1, keepdims=True)


def _add_amounts(rng, recipe, started):
    keys = ["u", "v"] + [("w", t) for t in range(recipe.steps or 0) if t == 0 or rng.random() < 0.7]
    for key in keys:
        step = 0 if isinstance(key, str) else key[1]
        options = [(name, step + 1) for name in recipe.chance] + _earlier(recipe, step + 1, started)
        parents = _some(rng, options, 0.4)
        if key == "u":
            parents = [(recipe.named("decision")[0], 0), (recipe.named("hidden")[0], 0)]
        recipe.amounts[key] = parents, rng.normal(1, 3, [recipe.cards[n] for n, _ in parents])
    recipe.rewards = {name for name in "uvw" if rng.random() < 0.2}


def build(recipe, seed=0):
    """The diagram, from CPDs of both kinds, some of which name their states in another order."""
    rng, diagram = np.random.default_rng(seed), dp.DynamicInfluenceDiagram()
    for name, kind in recipe.kinds.items():
        if kind == "decision":
            diagram.add_decision(name, recipe.states(name))
        elif kind == "observation":
            diagram.add_observation(name, recipe.states(name))
        else:
            diagram.add_state(name, recipe.states(name), observed=kind == "observed")
    for node, (parents, array) in recipe.cpds.items():
        diagram.add_cpds(_as_cpd(rng, recipe, node, parents, array))
    for key, (parents, array) in recipe.amounts.items():
        add = diagram.add_reward if key[0] in recipe.rewards else diagram.add_cost
        add(key, parents, array)
    if recipe.forbidden:
        diagram.forbid({name: recipe.states(name)[i] for name, i in recipe.forbidden.items()})
    return diagram


def _as_cpd(rng, recipe, node, parents, array):
    style, names = rng.integers(4), {}
    if style == 0 and parents:
        layers = [_table(dp.SparseCPD, node, parents[1:], layer, {}) for layer in array]
        return dp.SparseCPD.switch(parents[0], layers)
    if style == 1:
        for axis, other in enumerate([*parents, node]):
            order = rng.permutation(array.shape[axis])
            names[other] = [recipe.states(other[0])[i] for i in order]
            array = array.take(order, axis)
    return _table(dp.SparseCPD if style == 2 else TabularCPD, node, parents, array, names)


def _table(kind, node, parents, array, names):
    values = array.reshape(-1, array.shape[-1]).T
    values = sparse.coo_array(values) if kind is dp.SparseCPD else values
    return kind(node, array.shape[-1], values, parents or None, array.shape[:-1] or None, names)


class DecisionTree:
    """The optimum, over every history. A state here is a whole slice, observations included."""

    def __init__(self, recipe, discount, horizon):
        self.recipe, self.discount, self.horizon = recipe, discount, horizon
        shape = [recipe.cards[name] for name in recipe.chance]
        self.slices = dict(
            zip(recipe.chance, np.indices(shape).reshape(len(shape), -1), strict=True)
        )
        self.count = math.prod(shape)
        self.sign = -1 if recipe.rewards & {key[0] for key in recipe.amounts} else 1
        seen = np.array([self.slices[n] for n in recipe.named("observed", "observation")]).T
        self.views = [(seen == view).all(axis=1) for view in np.unique(seen, axis=0)]
        self.moves = [[self._step(t, a) for a in recipe.actions] for t in range(horizon)]

    def optimum(self):
        start = np.ones(self.count)
        values = {(name, 0): states for name, states in self.slices.items()}
        for name in self.recipe.chance:
            table = self.recipe.cpd(name, 0)
            start *= _look_up(table, values, (name, 0)) if table else self.slices[name] == 0
        return self.sign * self._after_seeing(start, 0)

    def _after_seeing(self, mass, step):
        if step == self.horizon:
            return 0.0
        return sum(self._best(mass * view, step) for view in self.views if mass[view].any())

    def _best(self, mass, step):
        return min(
            mass @ cost + self.discount * self._after_seeing(mass @ matrix, step + 1)
            for matrix, cost in self.moves[step]
        )

    def _step(self, step, action):
        values = {(name, step): state for name, state in action.items()}
        values |= {(name, step): states[:, None] for name, states in self.slices.items()}
        values |= {(name, step + 1): states[None, :] for name, states in self.slices.items()}
        matrix, cost = np.ones((self.count, self.count)), 0.0
        for name in self.recipe.chance:
            matrix *= _look_up(self.recipe.cpd(name, step + 1), values, (name, step + 1))
        for key, (parents, array) in self.recipe.amounts.items():
            if isinstance(key, str):
                parents = [(name, t + step) for name, t in parents]
            elif key[1] != step:
                continue
            sign = -1 if key[0] in self.recipe.rewards else 1
            cost = cost + sign * _look_up((parents, array), values)
        return matrix, (matrix * cost).sum(axis=1)


def _look_up(table, values, *child):
    parents, array = table
    return array[tuple(values[node] for node in (*parents, *child))]


def expectimax(pomdp):
    """The optimum of a compiled model over every history, with no solver."""
    best = min if pomdp.objective == "cost" else max

    def value(belief):
        return best(worth(belief, position) for position in range(len(pomdp.actions)))

    def worth(belief, position):
        now = belief.probabilities @ pomdp.immediate(belief.block, position, belief.step)
        if belief.step + 1 == pomdp.horizon:
            return now
        outcomes = pomdp.outcomes(belief, pomdp.actions[position])
        return now + pomdp.discount * sum(o.probability * value(o.belief) for o in outcomes)

    return sum(chance * value(belief) for chance, belief in pomdp.initial_beliefs())
