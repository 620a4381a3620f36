"""The planner's two moves: answer an outlook with a policy, and try a policy on lives."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add
from typing import NamedTuple, TypeVar

import numpy as np

from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.structures.beliefs import Beliefs
from dbnpomdp.structures.grid import Grid, Singles
from dbnpomdp.structures.lives import NetworkTruth, lives_in_a_batch
from dbnpomdp.structures.model import StructureModel
from dbnpomdp.structures.outlook import Company, Outlook, Tally
from dbnpomdp.structures.policy import BiddingPolicy
from dbnpomdp.structures.trials import Trial
from dbnpomdp.structures.values import Terms, Values, best_answer, loads_of

Item = TypeVar("Item")
Result = TypeVar("Result")

_FADING = 0.8
_SOFTNESS = 0.6


class Knobs(NamedTuple):
    """Corrections for what one component's view leaves out. All are 0 for none."""

    early_risk: float = 0.0
    late_risk: float = 0.0
    inspection: float = 0.0
    late_inspection: float = 0.0
    repair: float = 0.0
    relief: float = 0.0
    response: float = 0.0
    threshold: float = 0.0
    late_threshold: float = 0.0
    fee: float = 0.0
    curiosity: float = 0.0
    margin: float = 0.0


@dataclass(frozen=True, eq=False)
class Draft:
    """All that a policy is made from. ``loads`` has one array for each kind in a group."""

    outlook: Outlook
    knobs: Knobs
    loads: tuple[Singles | None, ...]


@dataclass(frozen=True, eq=False)
class Search:
    model: StructureModel
    grids: tuple[Grid, ...]
    threads: Executor | None = None

    @cached_property
    def company(self) -> Company:
        return Company.of(self.model)

    @cached_property
    def start(self) -> Beliefs:
        return Beliefs.at_start(self.model)

    def map(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        return self.threads.map(work, items) if self.threads else map(work, items)

    def first_draft(self) -> Draft:
        outlook = Outlook.guessed(self.model, self.company)
        return Draft(outlook, Knobs(), (None,) * len(self.model.cases))

    def answer(self, draft: Draft, pace: float = 0.0) -> tuple[BiddingPolicy, Draft]:
        """The policy, and the draft with its loads moved at this ``pace`` to the policy's own."""
        model, outlook = self.model, draft.outlook
        shared = [self._terms(draft, number) for number in range(len(self.company.sizes))]

        def answer_kind(kind: int) -> Values:
            grid, loads = self.grids[model.chain_of[kind]], draft.loads[kind]
            terms = self._own_terms(draft, kind, shared[self.company.of_kind[kind]])
            values = best_answer(grid, terms)
            if self.company.of_kind[kind] in self.company.of_group and (pace or loads is None):
                own = loads_of(grid, terms, values.gains, _FADING)
                loads = own if loads is None else loads + np.float32(pace) * (own - loads)
            return replace(values, loads=loads)

        values = tuple(self.map(answer_kind, range(len(model.cases))))
        knobs, late = draft.knobs, np.linspace(-1, 1, model.horizon)
        thresholds = model.campaign_cost * np.exp(knobs.threshold + knobs.late_threshold * late)
        policy = BiddingPolicy(
            model,
            tuple(grid.layout for grid in self.grids),
            values,
            _singles(outlook.marks),
            outlook.rungs,
            _singles(outlook.ladder[:, self.company.of_group]),
            np.outer(thresholds, np.ones(len(outlook.marks))),
        )
        return policy, replace(draft, loads=tuple(one.loads for one in values))

    def truths(self, lives: int, seed: int) -> list[NetworkTruth]:
        count = -(-lives // lives_in_a_batch(self.model))
        seeds = np.random.SeedSequence(seed).generate_state(count, np.uint64).tolist()
        return [NetworkTruth(self.start, lives // count, one) for one in seeds]

    def cost(self, policy: BiddingPolicy, lives: int, seed: int) -> float:
        trials = self.map(lambda one: Trial(policy, one).run(self.start), self.truths(lives, seed))
        return float(np.mean([_mean(trial) for trial in trials]))

    def settle(
        self, draft: Draft, lives: int, seed: int, pace: float, fee_pace: float
    ) -> tuple[Draft, float]:
        """One round towards an outlook that its own answer bears out, and that answer's cost."""
        policy, draft = self.answer(draft, pace)

        def run(truth: NetworkTruth) -> tuple[Tally, float]:
            tally = Tally.blank(draft.outlook)
            return tally, _mean(Trial(policy, truth).run(self.start, (tally, self.company)))

        tallies, costs = zip(*self.map(run, self.truths(lives, seed)), strict=True)
        discount = self.model.case.discount
        outlook = draft.outlook.moved(reduce(add, tallies), self.company, discount, pace, fee_pace)
        return replace(draft, outlook=outlook), float(np.mean(costs))

    def _terms(self, draft: Draft, number: int) -> Terms:
        """Those that all the kinds of one outlook share."""
        outlook, knobs, model = draft.outlook, draft.knobs, self.model
        scale = np.exp(np.linspace(knobs.early_risk, knobs.late_risk, model.horizon))
        prices = outlook.prices[:, number] * scale[:, None, None, None]
        if outlook.rungs > 1:
            tilt = np.exp(knobs.response * np.linspace(-1, 1, outlook.rungs))
            prices = prices * np.tile(tilt, len(outlook.marks))[:, None]
        presence = outlook.presence[:, number] + 1e-6
        fees = outlook.fees[:, number]
        nothing = np.zeros(0, dtype=np.float32)
        return Terms(
            costs=nothing,
            failure=nothing,
            emphasis=nothing,
            after_price=_singles(prices[..., 1]),
            before_price=_singles(prices[..., 0]),
            presence=_singles(presence),
            passage=_singles(outlook.passage[:, number]),
            fee_chances=_singles(fees[..., 0]),
            fees=_singles(fees[..., 1] * np.exp(knobs.fee)),
            remaining=_singles(outlook.remaining),
            discount=model.case.discount,
            limit=1.0,
            softness=_SOFTNESS,
            curiosity=max(knobs.curiosity, 0) if len(model.factor) > 1 else 0,
        )

    def _own_terms(self, draft: Draft, kind: int, shared: Terms) -> Terms:
        model, knobs, loads = self.model, draft.knobs, draft.loads[kind]
        inspection, repair, failure, replacement = (price[:, kind] for price in model.prices)
        late = np.linspace(-1, 1, model.horizon)[:, None]
        costs = inspection * np.exp(knobs.inspection + knobs.late_inspection * late)
        starts = self.grids[model.chain_of[kind]].layout.step_starts
        emphasis = np.ones(starts[-1])
        if loads is not None and knobs.relief:
            usual = np.exp(draft.outlook.spread[:, self.company.of_kind[kind], 0])
            emphasis = (1 + loads[:, 0] / usual.repeat(np.diff(starts))) ** -knobs.relief
        safety = model.cases[kind].safety
        return shared._replace(
            costs=_singles(costs + repair * np.exp(knobs.repair)),
            failure=_singles(failure + replacement),
            emphasis=_singles(emphasis),
            limit=min(safety.limit * np.exp(-knobs.margin), 0.99) if safety else 1.0,
        )


def _mean(trial: Trial) -> float:
    return float(((trial.costs - trial.luck) * trial.truth.weights).sum())


def _singles(array: Floats) -> Singles:
    """Without the tiny numbers that slow a processor down."""
    return np.ascontiguousarray(np.where(np.abs(array) > 1e-15, array, 0), dtype=np.float32)
