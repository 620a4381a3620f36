"""The likelihood of the histories, its exact gradient, and the conditions that it implies.

The model is Jackson and others' (2003) multi-state model with misclassification. Repairs are added
to it. Records often date a repair by its contract, a year or two before the ratings rise. So with
logged repairs each condition has a second hidden state, in which a repair has yet to show.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dbnpomdp.fitting.ratings.histories import Histories, lay_out
from dbnpomdp.fitting.ratings.parameters import Structure, Tables
from dbnpomdp.pomdp.smoothing import Smoothed, smooth
from dbnpomdp.pomdp.tables import Floats


class _Chain(NamedTuple):
    initial: Floats
    moves: Floats
    likelihoods: Floats
    pull_back: Callable[[Floats], Floats]


def generator(rates: Floats) -> Floats:
    """Rates with the diagonal that makes each row total zero."""
    return rates - rates.sum(axis=-1, keepdims=True) * np.eye(rates.shape[-1])


class Likelihood:
    """Of some histories, as a function of the tables. It takes O(readings x conditions^2)."""

    def __init__(self, histories: Histories, structure: Structure) -> None:
        self.structure = structure
        self.steps = lay_out(histories, structure.size, structure.kinds, structure.exact)
        self.layers = 2 if structure.kinds else 1

    def __call__(self, tables: Tables) -> tuple[Floats, Tables]:
        """Each sequence's log-likelihood, and the gradient of their sum."""
        chain = self._chain(tables)
        smoothed = smooth(*chain[:3], self.steps.sequences)
        return smoothed.log_likelihoods, self._gradient(tables, chain, smoothed)

    def conditions(self, tables: Tables) -> Floats:
        """``[reading, condition]`` given the readings so far, once logged repairs have shown."""
        filtered = self._filtered(self._chain(tables))[self.steps.of_reading]
        if self.layers == 1:
            return filtered
        shown, waiting = np.split(filtered, 2, axis=1)
        repairs = tables.repairs[self.steps.latest_kind]
        return shown + np.einsum("ri,rij->rj", waiting, repairs)

    def predictions(self, tables: Tables) -> Floats:
        """``[reading, rating]`` given what came before it. A unit's first row means nothing."""
        chain, step = self._chain(tables), self.steps.of_reading
        before = self._filtered(chain)[step - 1]
        move_of = self.steps.sequences.move_of[step]
        moved = np.einsum("ri,rij->rj", before, chain.moves[move_of])
        return np.where(move_of[:, None] < 0, before, moved) @ chain.likelihoods[:-1].T

    def _filtered(self, chain: _Chain) -> Floats:
        filtered = smooth(*chain[:3], self.steps.sequences, posteriors=True).filtered
        assert filtered is not None
        return filtered

    def _chain(self, tables: Tables) -> _Chain:
        size, kinds, exact = self.structure.size, self.structure.kinds, self.structure.exact
        groups, states, same = len(tables.rates), self.layers * size, np.eye(size)
        generators = np.zeros((groups, max(kinds, 1), states, states))
        entries = np.zeros((groups, states, states))
        for layer in self._layers():
            generators[..., layer, layer] = generator(tables.rates + tables.unlogged)[:, None]
            if exact is not None:
                entries[:, layer, layer.start + exact] = tables.rates[..., exact]
        settling, logging = np.zeros((2, kinds, states, states))
        if kinds:
            shown, waiting = self._layers()
            generators[..., waiting, shown] = tables.delay[1, 0] * tables.repairs
            generators[..., waiting, waiting] -= tables.delay[1, 0] * same
            settling[:, shown, shown], settling[:, waiting, shown] = same, tables.repairs
            logging[:, shown, shown] = tables.at_once[0] * tables.repairs
            logging[:, shown, waiting] = tables.at_once[1] * same
        passing, pull_back = self.steps.spans.exponentials(generators.reshape(-1, states, states))
        return _Chain(
            np.append(tables.initial, np.zeros(states - size))[None],
            np.concatenate([passing, settling, logging, entries]),
            np.tile(np.vstack([tables.reported.T, np.ones(size)]), self.layers),
            pull_back,
        )

    def _gradient(self, tables: Tables, chain: _Chain, smoothed: Smoothed) -> Tables:
        size, kinds, exact = self.structure.size, self.structure.kinds, self.structure.exact
        groups, states = len(tables.rates), self.layers * size
        ends = len(self.steps.spans.shares) + kinds * np.arange(3)
        passing, settling, logging, entries = np.split(smoothed.by_moves, ends)
        generators = chain.pull_back(passing).reshape(groups, -1, states, states)
        rates = np.sum([generators[..., one, one] for one in self._layers()], axis=(0, 2))
        unlogged = rates.sum(axis=0)
        if exact is not None:
            for layer in self._layers():
                rates[..., exact] += entries[:, layer, layer.start + exact]
        delay, at_once, repairs = np.zeros((2, 2)), np.zeros(2), np.zeros_like(tables.repairs)
        if kinds:
            shown, waiting = self._layers()
            showing = generators[..., waiting, shown].sum(axis=0)
            logged = logging[:, shown, shown]
            delay[1, 0] = np.vdot(showing, tables.repairs)
            delay[1, 1] = np.einsum("gkii->", generators[..., waiting, waiting])
            at_once[0] = np.vdot(logged, tables.repairs)
            at_once[1] = np.einsum("kii->", logging[:, shown, waiting])
            repairs = tables.delay[1, 0] * showing + tables.at_once[0] * logged
            repairs += settling[:, waiting, shown]
        reported = smoothed.by_likelihoods[:size].reshape(size, -1, size).sum(axis=1).T
        initial = smoothed.by_initial[0, :size]
        return Tables(rates, unlogged, delay, at_once, repairs, reported, initial)

    def _layers(self) -> list[slice]:
        size = self.structure.size
        return [slice(layer * size, (layer + 1) * size) for layer in range(self.layers)]
