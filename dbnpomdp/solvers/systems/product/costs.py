"""The cost of a step, as a multilinear form in a few numbers for each component and value of z.

Those are the component's *basis*: its mass, its own cost, and the probability of each event that a
cost on counts looks at. None is negative. Campaigns are priced apart, by the ``Ledger``.
"""

from functools import cached_property
from itertools import product

import numpy as np

from dbnpomdp.pomdp.system import Singles, SystemModel
from dbnpomdp.pomdp.tables import Floats

MASS, OWN, EVENTS = range(3)


class StepCosts:
    """An event's probability is the sum of some quantities of the chain."""

    def __init__(self, model: SystemModel) -> None:
        self.model = model
        events = (one for group in model.groups for one in (group.counted, group.credited))
        self.events = [*dict.fromkeys(tuple(one) for one in events if len(one))]
        self.size = EVENTS + len(self.events)

    @cached_property
    def least(self) -> Floats:
        """``[step, kind]``: no state or action has a lower own cost. The basis has the excess."""
        prices, least = self.model.own_prices, []
        for kind, number in enumerate(self.model.chain_of):
            amounts, own = self._amounts[number], prices[:, kind]
            ends = (own[..., 1:] * end(amounts, axis=1) for end in (np.min, np.max))
            least.append((own[..., 0] + np.minimum(*ends).sum(axis=-1)).min(axis=1))
        return np.column_stack(least)

    def basis(self, kind: int, step: int, masses: Floats, amounts: Floats) -> Floats:
        """``[point, action, z, place in the basis]``."""
        prices = self.model.own_prices[step, kind]
        out = np.empty((*amounts.shape[:2], masses.shape[1], self.size))
        out[..., MASS] = masses[:, None]
        out[..., OWN] = np.einsum("paqz,aq->paz", amounts, prices[:, 1:])
        out[..., OWN] += (prices[:, :1] - self.least[step, kind]) * masses[:, None]
        for place, event in enumerate(self.events, EVENTS):
            out[..., place] = amounts[:, :, event].sum(axis=2)
        return np.maximum(out, 0)

    def free_choices(self, kind: int) -> Floats:
        """``[choice, place in the basis]``. Any belief's events are a mixture of these."""
        amounts = self._amounts[self.model.chain_of[kind]]
        chances = [amounts[list(event)].sum(axis=0) for event in self.events]
        pairs = product(enumerate(chances), repeat=2)
        implied = [(i, j) for (i, one), (j, other) in pairs if (one <= other + 1e-14).all()]
        corners = product((0.0, 1.0), repeat=len(chances))
        return np.array([(1, 0, *c) for c in corners if all(c[i] <= c[j] for i, j in implied)])

    def tensor(self, step: int) -> Singles:
        """The form's coefficients, with an axis of the basis for each component."""
        own, counts = self._forms
        tensor = own + sum(g.cost[step] * c for g, c in zip(self.model.groups, counts, strict=True))
        tensor[(MASS,) * own.ndim] += self.least[step, self.model.kinds].sum()
        return tensor.astype(np.float32)

    @cached_property
    def _forms(self) -> tuple[Floats, list[Floats]]:
        """That of the own costs, and each group's. By Newton's formula, the coefficient of m
        members' probabilities is the m-th difference of the cost by count.
        """
        count = len(self.model)
        own = np.zeros((self.size,) * count)
        own[tuple(OWN * np.eye(count, dtype=int))] = 1
        forms = [np.zeros_like(own) for _ in self.model.groups]
        for form, group in zip(forms, self.model.groups, strict=True):
            is_in = np.array(list(product((0, 1), repeat=len(group.members))), dtype=int)
            differences = [np.diff(group.by_count, m)[0] for m in is_in.sum(axis=1)]
            for event, sign in ((group.counted, 1), (group.credited, -1)):
                if len(event):
                    places = np.full((count, len(is_in)), MASS)
                    places[group.members] = is_in.T * (EVENTS + self.events.index(tuple(event)))
                    form[tuple(places)] += sign * np.array(differences)
        return own, forms

    @cached_property
    def _amounts(self) -> dict[int, Floats]:
        """For each chain, ``[quantity, case]``: the amounts in every block, action, state and z."""
        tables = {}
        for number in np.unique(self.model.chain_of).tolist():
            chain = self.model.chains[number]
            cases = np.unique(np.concatenate(chain.quantities), axis=0).tolist()
            vectors = [np.broadcast_arrays(*map(chain.pool.vector, case)) for case in cases]
            tables[number] = np.hstack([np.reshape(one, (len(one), -1)) for one in vectors])
        return tables
