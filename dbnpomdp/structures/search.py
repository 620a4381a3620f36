"""The planner's two moves: answer an outlook with a policy, and try a policy on lives."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add
from typing import NamedTuple, Self

import numpy as np

from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.structures.exploring import Exploring
from dbnpomdp.structures.grid import Grid, Singles, build_grid, grid_sizes
from dbnpomdp.structures.lives import NetworkTruth
from dbnpomdp.structures.meeting import beliefs_met, builders_of
from dbnpomdp.structures.model import StructureModel
from dbnpomdp.structures.outlook import Company, Outlook, Tally
from dbnpomdp.structures.policy import BiddingPolicy
from dbnpomdp.structures.tallying import Tallier
from dbnpomdp.structures.trials import Bench
from dbnpomdp.structures.values import Terms, Values, best_answer, loads_of

# A load counts each later year so much less. On the benchmark 0.65 costs 1.5% more, and 0.9 0.4%.
_FADING = 0.8
# A level tells a component's hazard to within about a factor of two, so a limit is this blurred.
_SOFTNESS = 0.6
# The usual caution of the last looks. A jacket of 200 welds costs 2% more without it.
_CAUTION = 0.12
# A doubt of 1 is this share of a component's dearest repair.
_DOUBT = 0.1
# New nodes serve the policies near the present one too.
_STRAYING_FOR_NODES = 0.1
# The work goes as the square of the levels, and with correlation there are marks too.
_RUNGS, _RUNGS_WITH_MARKS = 24, 4
# An outlook's largest table has at most so many numbers. A search holds about twenty copies of it.
_MOST_PASSAGES = 4e6


class Knobs(NamedTuple):
    """Corrections for what one component's view leaves out. All are 0 for none.

    Most are logarithms of factors on what a component is told: the prices of its risk, the costs
    of an ``inspection``, a ``repair`` and a ``fee``, and the ``threshold`` of a campaign. Those
    that are ``late`` grow with the step. ``response`` makes prices steeper in the others' load, and
    ``severity`` makes risks steeper in z. With ``relief``, a component counts on the others to make
    up for its own load. ``curiosity`` pays for what a look teaches, and ``margin`` keeps clear of a
    safety limit. ``doubt`` is taken off every gain, as small ones may be errors of the nodes.
    ``reach`` and ``caution`` are those of the last looks before a limit.
    """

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
    severity: float = 0.0
    doubt: float = 0.0
    reach: int = 0
    caution: float = 0.0


@dataclass(frozen=True, eq=False)
class Draft:
    """All that a policy is made from. It has one of ``grids`` for each chain, and one of ``loads``
    for each kind in a group.
    """

    grids: tuple[Grid, ...]
    outlook: Outlook
    knobs: Knobs
    loads: tuple[Singles | None, ...]


@dataclass(frozen=True, eq=False)
class Search:
    bench: Bench
    grids: tuple[Grid, ...]
    company: Company

    @property
    def model(self) -> StructureModel:
        return self.bench.model

    @cached_property
    def alone(self) -> Self:
        """The same, for work that is in one of the threads already."""
        return replace(self, bench=self.bench.alone)

    def first_draft(self) -> Draft:
        outlook = Outlook.guessed(self.model, self.company)
        return Draft(self.grids, outlook, Knobs(), (None,) * len(self.model.cases))

    def with_rungs(self, draft: Draft) -> Draft:
        """With as many as fit. Many unlike groups get few, or keep their one."""
        most = _RUNGS if len(self.model.factor) == 1 else _RUNGS_WITH_MARKS
        rungs = min(most, int((_MOST_PASSAGES / draft.outlook.passage.size) ** 0.5))
        if rungs < 2:
            return draft
        return replace(draft, outlook=draft.outlook.with_rungs(rungs, self.company))

    def with_first_nodes(self, draft: Draft) -> Draft:
        """They serve any policy."""
        if draft.grids is self.grids:
            return draft
        return replace(draft, grids=self.grids, loads=(None,) * len(self.model.cases))

    def with_new_nodes(self, draft: Draft, lives: int, draw: tuple[int, int]) -> Draft:
        """Where the lives of its answer go. With little to plan, there are more of them too."""
        model, policy = self.model, self.answer(draft)[0]
        straying = Exploring(policy, _STRAYING_FOR_NODES, np.random.default_rng(draw))
        sizes = grid_sizes(len(model.cases), len(model.factor), model.horizon, refined=True)
        met = beliefs_met(self.bench, straying, 2 * sizes[0], lives, draw, by_age=True)
        builders = dict(zip(model.chain_of.tolist(), builders_of(model), strict=True))

        def grid_of(chain: int) -> Grid:
            own = [met[kind] for kind in np.flatnonzero(model.chain_of == chain)]
            layers = {n: [c for one in own for c in one[n]] for n in range(2 * model.horizon)}
            return build_grid(builders[chain], sizes, layers)

        new = dict(zip(builders, self.bench.map(grid_of, builders), strict=True))
        grids = tuple(new.get(chain, grid) for chain, grid in enumerate(draft.grids))
        return replace(draft, grids=grids, loads=(None,) * len(model.cases))

    def answer(self, draft: Draft, pace: float = 0.0) -> tuple[BiddingPolicy, Draft]:
        """The policy, and the draft with its loads moved at this ``pace`` to the policy's own."""
        model, outlook = self.model, draft.outlook
        shared = [self._terms(draft, number) for number in range(len(self.company.sizes))]

        def answer_kind(kind: int) -> Values:
            grid, loads = draft.grids[model.chain_of[kind]], draft.loads[kind]
            terms = self._own_terms(draft, kind, shared[self.company.of_kind[kind]])
            values = best_answer(grid, terms)
            if self.company.of_kind[kind] in self.company.of_group and (pace or loads is None):
                own = loads_of(grid, terms, values.gains, _FADING)
                loads = own if loads is None else loads + np.float32(pace) * (own - loads)
            if draft.knobs.doubt > 0:
                repair = model.prices.repair[:, kind].max()
                values.gains[:, 1:] -= np.float32(_DOUBT * draft.knobs.doubt * repair)
            return replace(values, loads=loads)

        values = tuple(self.bench.map(answer_kind, range(len(model.cases))))
        knobs, late = draft.knobs, np.linspace(-1, 1, model.horizon)
        thresholds = model.campaign_cost * np.exp(knobs.threshold + knobs.late_threshold * late)
        policy = BiddingPolicy(
            model,
            tuple(grid.layout for grid in draft.grids),
            values,
            _singles(outlook.marks),
            outlook.rungs,
            _singles(outlook.ladder[:, self.company.of_group]),
            np.outer(thresholds, np.ones(len(outlook.marks))),
            int(knobs.reach),
            _CAUTION * float(np.exp(knobs.caution)),
        )
        return policy, replace(draft, loads=tuple(one.loads for one in values))

    def settle(
        self,
        draft: Draft,
        lives: int,
        draw: tuple[int, int],
        pace: float,
        fee_pace: float,
        straying: float = 0.0,
    ) -> Draft:
        """One round towards an outlook that its own answer bears out."""
        policy, draft = self.answer(draft, pace)

        def run(truth: NetworkTruth) -> Tally:
            tallier = Tallier(Tally.blank(draft.outlook), self.company, truth)
            exploring = Exploring(policy, straying, np.random.default_rng(truth.seed))
            self.bench.run(exploring, truth, tallier)
            return tallier.tally

        truths = self.bench.truths(lives, draw, 2 if self.bench.threads else 1)
        tally, discount = reduce(add, self.bench.map(run, truths)), self.model.case.discount
        outlook = draft.outlook.moved(tally, self.company, discount, pace, fee_pace)
        return replace(draft, outlook=outlook)

    def terms(self, draft: Draft, kind: int) -> Terms:
        return self._own_terms(draft, kind, self._terms(draft, self.company.of_kind[kind]))

    def _terms(self, draft: Draft, number: int) -> Terms:
        """Those that all the kinds of one outlook share."""
        outlook, knobs, model = draft.outlook, draft.knobs, self.model
        scale = np.exp(np.linspace(knobs.early_risk, knobs.late_risk, model.horizon))
        prices = outlook.prices[:, number] * scale[:, None, None, None]
        if outlook.rungs > 1:
            tilt = np.exp(knobs.response * np.linspace(-1, 1, outlook.rungs))
            prices = prices * np.tile(tilt, len(outlook.marks))[:, None]
        # Weighing the severe z more makes a component more careful of what it cannot know.
        tilt = np.exp(knobs.severity * model.factor.points)[:, None]
        presence = (outlook.presence[:, number] + 1e-6) * tilt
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
        starts = draft.grids[model.chain_of[kind]].layout.step_starts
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


def _singles(array: Floats) -> Singles:
    """Without the tiny numbers that slow a processor down."""
    return np.ascontiguousarray(np.where(np.abs(array) > 1e-15, array, 0), dtype=np.float32)
