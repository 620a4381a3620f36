"""The prices of money, the bound that they prove, and the best policy at them."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dbnpomdp.pomdp.system import Batch, Beliefs, Flags, SystemModel, mean_cost
from dbnpomdp.pomdp.system.estimate import mean_difference
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.solvers.systems.bounds import _kernels
from dbnpomdp.solvers.systems.bounds.classes import families_of
from dbnpomdp.solvers.systems.bounds.columns import Columns, by_family, summaries
from dbnpomdp.solvers.systems.bounds.duals import FEW_STATES, Ascent, Dual, Tables, tables_of
from dbnpomdp.solvers.systems.bounds.relaxation import relaxed
from dbnpomdp.solvers.systems.bounds.resources import Resources, money_left, overheads
from dbnpomdp.solvers.systems.certainties import (
    is_too_dear,
    may_be_compulsory,
    may_pass_budget,
    most_for_surveys,
    surveys_may_pass_budget,
    with_repairs_to_choose,
)
from dbnpomdp.solvers.systems.clock import Clock
from dbnpomdp.solvers.systems.evaluation import SELECTING, Evaluator
from dbnpomdp.solvers.systems.priced.policy import INTERVALS, PricedPolicy
from dbnpomdp.solvers.systems.priced.values import MOST_POINTS, Dynamics
from dbnpomdp.solvers.systems.product.nearest import MOST_COMPONENTS
from dbnpomdp.solvers.systems.product.search import is_within

# The numbers are those in the values of all columns, but for those of large kinds.
_MOST_FAMILIES, _MOST_NUMBERS = 128, 5e7
# Each round's temperature. More rounds follow at the last, while the new nodes gain this share of
# the gap that is sought.
_TEMPERATURES, _MOST_ROUNDS, _WORTH_A_ROUND = (0.3, 0.1, 0.03, 0.01, 0.004), 12, 0.1
_AGAIN = (0.03, 0.004)  # for prices that have a first guess
# A round has so many passes, with so many new nodes in each for a family that has all the costs.
_PASSES, _NEW_NODES = 6, 64
# Where forced work passes the budget at any price, the policy's are at most this far above the
# bound's. Higher ones would hide all other costs.
_HIGHER_BY = 4.0
# The columns of all families: in the search for prices, and in the policy.
_SEARCHED_COLUMNS, _POLICY_COLUMNS = 16, 64
# The proof may take so many multiplications, on so many columns at a time.
_MOST_WORK, _COLUMNS_AT_ONCE = 1.5e10, 32
# A kind whose dearest work takes more than this share of a budget has columns for its size.
_LARGE = 1 / 16
# Another crowding must gain this share of the half width of its gain.
_CROWDINGS, _CLEARLY = (0.03, 0.1, 0.3, 0.0), 0.5
# Policies are compared on so many components in all their episodes.
_COMPONENTS, _FEWEST_EPISODES, _MOST_EPISODES = 40_000, 8, 400


def prices_apply(start: Beliefs) -> bool:
    """Whether they give the policy too. A few components have a better one, of joint actions."""
    return len(start.model) > MOST_COMPONENTS and _prices_prove(start)


def bound_of_a_few(start: Beliefs, seconds: float) -> float:
    """Under a budget. Unlike the bound of any system, it bars the repairs that are too dear."""
    if len(start.model) > MOST_COMPONENTS or not (
        start.model.demands.budget and _prices_prove(start)
    ):
        return -np.inf
    (clock := Clock()).begin("proving", seconds)
    (search := PriceSearch(Evaluator(start, clock=clock))).prove(np.inf)
    return search.lower


def _prices_prove(start: Beliefs) -> bool:
    """Whether the components have few states, and nothing but money and campaigns joins them."""
    model = start.model
    if (
        model.is_endless
        or model.groups
        or model.limits.exist
        or model.has_system_limit
        or len(model.factor) > 1
        or model.kernel.width > FEW_STATES
        or any(one.is_of_failure for one in model.chains)  # the mean field's grids suit rare harm
        or (model.demands.budget and may_pass_budget(model))
    ):
        return False
    return _room_for_columns(start) > 0


def _room_for_columns(start: Beliefs) -> int:
    """How many the policy may have: none, if there is no room for one in each family."""
    kinds = np.unique(families_of(start.model), return_index=True)[1].tolist()
    if len(kinds) > _MOST_FAMILIES:
        return 0
    numbers = sum(Dynamics.of(start.model, kind, start.step).numbers for kind in kinds)
    return min(int(_MOST_NUMBERS // numbers) * len(kinds), _POLICY_COLUMNS)


def episodes_to_compare(model: SystemModel) -> int:
    return min(max(_COMPONENTS // len(model), _FEWEST_EPISODES), _MOST_EPISODES)


class PriceSearch:
    """For a start that ``prices_apply`` to. It always has a ``policy``, and a ``lower`` bound.

    The clock ends the search for prices, but not the proof. It may take over the nodes and the
    prices of an ``earlier`` search, for the same start with another budget.
    """

    def __init__(self, evaluator: Evaluator, earlier: "PriceSearch | None" = None) -> None:
        given, model, self.evaluator = evaluator.start, evaluator.model, evaluator
        free = given if given.made is None else with_repairs_to_choose(given)
        start, self.sunk = free or replace(given, made=None), given.sunk_cost if free else np.inf
        self.summaries, self.barred = summaries(model, start.step), is_too_dear(model)
        self.barred[start.step] &= given.made is None  # a repair that is made may have passed it
        if free and given.made is not None:
            self.barred[start.step] = _is_not_made(given)
        relaxation = relaxed(start, by_family(model, self.summaries))
        self.set_ups, self.taken = overheads(start)
        relaxation = replace(relaxation, setups=0 * relaxation.setups)
        resources = Resources.of(start, relaxation, self.taken)
        parts = tuple(one.with_fewest_blocks() for one in resources.relaxation.components)
        self.resources = resources._replace(
            relaxation=replace(resources.relaxation, components=parts)
        )
        self.duals = list[Dual]()
        for n in range(len(parts)):
            tables = self._tables(n, self._columns(n, _SEARCHED_COLUMNS), True)
            self.duals += [
                earlier.duals[n].with_tables(tables) if earlier else Dual(self.resources, n, tables)
            ]
        self.discounts = model.discount ** np.arange(model.horizon + 1 - start.step)
        self.ascent = Ascent(self.resources, self.duals)
        self.is_cut_short, self.lower = True, -np.inf
        if earlier:
            self.ascent.prices = earlier.ascent.prices
        column_of, bands = np.zeros(model.kind_count, np.int64), _size_bands(model, start.step)
        most = _room_for_columns(start)
        for own in (self._columns(n, most, bands) for n in range(len(parts))):
            column_of[own.kinds] = own.of
        sizes, points = resources.relaxation.classes.sizes, tuple(map(_points, self.duals))
        self.policy: PricedPolicy = PricedPolicy(
            model, self._by_year(self.ascent), column_of, sizes, points, _CROWDINGS[0], start.step
        )
        self.is_strict = not (
            earlier and model.corrective and earlier.policy.control_prices is None
        )
        if earlier:
            tuned = {n: getattr(earlier.policy, n) for n in ("crowding", "interval", "phase")}
            self.policy = replace(self.policy, **tuned)

    def prove(self, gap: float) -> None:
        """Find the prices and the bound. More rounds must gain a share of the ``gap``."""
        clock, gain = self.evaluator.clock, 0.0
        for number in range(_MOST_ROUNDS):
            is_extra = number >= len(_TEMPERATURES)
            if (number and clock.left <= 0) or (is_extra and gain < _WORTH_A_ROUND * gap):
                break
            temperature = _TEMPERATURES[-1 if is_extra else number]
            gain = self._grow(temperature)
            self._climb(self.ascent, temperature)
            prices, points = self._by_year(self.ascent), tuple(map(_points, self.duals))
            self.policy = replace(self.policy, prices=prices, points=points)
            self.is_cut_short = number + 1 < len(_TEMPERATURES)
            clock.report(number / _MOST_ROUNDS)
        self.lower = clock.lower = self._proved() - self.sunk

    def run(self, gap: float) -> None:
        """Find the prices and the bound, and then a better policy while the ``gap`` is open."""
        clock = self.evaluator.clock
        self.prove(gap)
        if self._may_force_work:
            self._plan_strictly()
        clock.tick()
        best = self._batches(self.policy)
        for other in self._candidates():
            clock.cost = mean_cost(best)
            if is_within(self.lower, clock.cost, gap):
                break
            change, ci95 = mean_difference(tried := self._batches(other), best)
            if change < -_CLEARLY * ci95:
                self.policy, best = other, tried
            clock.tick()

    def _candidates(self) -> Iterator[PricedPolicy]:
        """Each differs in one way from the best so far."""
        model = self.evaluator.model
        for interval in INTERVALS if model.corrective and model.demands.budget else ():
            for phase in range(interval):
                yield replace(self.policy, interval=interval, phase=phase)
            if self.policy.interval < interval:
                break
        # In a year that forced work takes past its budget anyway, more of it pushes nothing out.
        if model.corrective and (lower := self.policy.control_prices) is not None:
            yield replace(self.policy, prices=lower, control_prices=None)
        for crowding in _CROWDINGS[1:] if self._has_large_work else ():
            yield replace(self.policy, crowding=crowding)

    def adjust(self) -> None:
        """The prices and the bound, from those of the earlier search."""
        for temperature in _AGAIN:
            self._climb(self.ascent, temperature)
        self.lower = self._proved() - self.sunk
        self.policy = replace(self.policy, prices=self._by_year(self.ascent))
        if self._may_force_work and self.is_strict:
            self._plan_strictly()

    def _plan_strictly(self) -> None:
        """With prices at which forced work keeps the budget too. They prove nothing.

        The bound must allow for work that is forced past the budget, so its prices are too low.
        """
        model, own = self.evaluator.model, self.resources
        amounts = np.append(
            np.maximum(money_left(own.start) - self.taken, 0), own.amounts[len(self.discounts) :]
        )
        counted = [np.eye(1, one.shape[1]).repeat(len(one), axis=0) for one in own.counted]
        own, duals = own._replace(amounts=amounts, counted=counted, survey_parts=None), []
        for n, dual in enumerate(self.duals):
            tables = tables_of(own, n, self._columns(n, _SEARCHED_COLUMNS), self.barred, True)
            if model.corrective and model.corrective.usual[kind := dual.own.kinds[0]]:
                compulsory = model.corrective.probability, may_be_compulsory(model)[kind]
                tables = tables._replace(compulsory=compulsory)
            duals.append(dual.with_tables(tables))
        ascent = Ascent(own, duals)
        ascent.prices, ascent.highest = self.ascent.prices, self.ascent.prices.copy()
        ascent.highest[: len(self.discounts)] += _HIGHER_BY * self.discounts
        for temperature in _AGAIN:
            self._climb(ascent, temperature)
        # Past the budget, more forced work costs just its price, as it does in the bound.
        prices, lower = self._by_year(ascent), self._by_year(self.ascent)
        self.policy = replace(self.policy, prices=prices, control_prices=lower)

    def _grow(self, temperature: float) -> float:
        """Gives the share by which the new nodes raise the dual."""
        before, total = self.ascent.value(0)[0], sum(one.scale for one in self.duals)

        def grow(dual: Dual) -> None:
            count = math.ceil(_NEW_NODES * math.sqrt(dual.scale / total))
            dual.grow(self.ascent.prices, temperature, count, _PASSES)

        threads = self.evaluator.threads
        list((threads.map if threads else map)(grow, self.duals))
        return (self.ascent.value(0)[0] - before) / (abs(before) or 1)

    def _climb(self, ascent: Ascent, temperature: float) -> None:
        ascent.climb(temperature, lambda: None, lambda: self.evaluator.clock.left <= 0)

    def _proved(self) -> float:
        """A year either holds its campaigns and has the rest of its money, or it spends nothing."""
        raised, years = self.ascent.prices.copy(), len(self.set_ups)
        amounts = self.ascent.amounts[:years]

        def for_money(prices: Floats) -> float:
            return float(np.minimum(self.set_ups - prices[:years] * amounts, 0).sum())

        # Up to the price at which holding them pays, a higher one takes nothing off. It raises the
        # bound, unless likely failures count for less than no money.
        even = np.divide(self.set_ups, amounts, out=np.zeros(years), where=amounts > 0)
        raised[:years] = np.maximum(raised[:years], even)
        prices = max(
            [raised, self.ascent.prices],
            key=lambda own: for_money(own) + sum(one.solved(own, 0)[0] for one in self.duals),
        )
        total = for_money(prices)
        total += self.resources.relaxation.constant
        for number, dual in enumerate(self.duals):
            own = self._columns(number, _MOST_WORK / dual.work)
            for first in range(0, len(own.masses), _COLUMNS_AT_ONCE):
                some = own.some(first, first + _COLUMNS_AT_ONCE)
                total += dual.proved(self._tables(number, some, False), prices)
        return float(total)

    def _batches(self, policy: PricedPolicy) -> list[Batch]:
        """All policies meet the same episodes."""
        evaluator, episodes = self.evaluator, episodes_to_compare(self.evaluator.model)
        environments = evaluator.environments(episodes, (SELECTING, 0), 2)
        return list(evaluator.simulate(Evaluator.run, policy.prepared(), environments))

    def _by_year(self, ascent: Ascent) -> Floats:
        """Its prices, each in its own year's money."""
        own = ascent.prices[: len(self.discounts)] / np.maximum(self.discounts, 1e-100)
        return np.append(np.zeros(self.evaluator.start.step), own)

    def _columns(self, number: int, most: float, bands: np.ndarray | None = None) -> Columns:
        """A family's share of the ``most``. Kinds that can afford other repairs are apart."""
        own, count = self.resources.whole(number), len(self.summaries)
        apart = np.packbits(self.barred[self.evaluator.start.step :], axis=0).swapaxes(0, 1)
        apart = np.column_stack(
            [apart.reshape(count, -1), np.zeros(count) if bands is None else bands]
        )
        return own.clustered(self.summaries, max(int(most * len(own.kinds) / count), 1), apart)

    def _tables(self, number: int, columns: Columns, in_the_mean: bool) -> Tables:
        return tables_of(self.resources, number, columns, self.barred, in_the_mean)

    @property
    def _may_force_work(self) -> bool:
        """Past the budget."""
        model = self.evaluator.model
        if model.demands.budget is None:
            return False
        is_unsure = model.corrective is not None or most_for_surveys(model) is None
        return is_unsure or surveys_may_pass_budget(model)

    @property
    def _has_large_work(self) -> bool:
        return bool(_size_bands(self.evaluator.model, self.evaluator.start.step).any())


def _is_not_made(start: Beliefs) -> Flags:
    """``[kind, action]``: all its components have had a repair in this step, and none had this."""
    model = start.model
    assert start.made is not None
    may = (start.made[:, None] == 0) | (start.made[:, None] == model.actions.repair_of)
    is_possible = np.zeros((model.kind_count, len(model.actions)), dtype=bool)
    np.logical_or.at(is_possible, model.kinds, may)
    return ~is_possible


def _size_bands(model: SystemModel, first_step: int) -> np.ndarray:
    """For each kind: how many times the share of its dearest work has doubled, past ``_LARGE``."""
    if (budget := model.demands.budget) is None:
        return np.zeros(model.kind_count)
    dearest = budget.work[first_step:, :, :, 0].max(axis=2).mean(axis=0)
    shares = dearest / max(budget.amounts[first_step:-1].mean(), 1e-300)
    return np.asarray(np.ceil(np.log2(np.clip(shares / _LARGE, 1, 2**8))))


def _points(dual: Dual) -> Floats:
    """The corners, and nodes that are far from each other and often met."""
    nodes, states = dual.nodes, dual.nodes.chain.states
    roots = np.sqrt(nodes.beliefs)
    away = 2 - 2 * roots.max(axis=1)
    if not len(inner := np.flatnonzero(away > 1e-9)):
        return np.eye(states)
    weights = np.sqrt(nodes.flows[inner] + 1e-12)
    picks = _kernels.farthest_points(roots[inner], weights, away[inner], MOST_POINTS - states)
    return np.vstack([np.eye(states), nodes.beliefs[inner[picks]]])
