"""A compiled case: its POMDP, and what the POMDP's states and beliefs mean for the component."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from dbnpomdp import lazy
from dbnpomdp.arguments import refusal
from dbnpomdp.cases.actions import FAILURE, LIKELY_FAILED, NO_ACTION, Action
from dbnpomdp.cases.data import CaseData
from dbnpomdp.errors import ImpossibleObservationError
from dbnpomdp.learning.tables import NetworkTables
from dbnpomdp.planning.component.effects import effects_by_result, survival
from dbnpomdp.planning.component.filtering import likelihood_of, observed
from dbnpomdp.planning.component.findings import RECORD, RESULT, Findings
from dbnpomdp.planning.component.state import ComponentState
from dbnpomdp.planning.component.surveys import Surveying, counter_of
from dbnpomdp.planning.component.tabulating import AGE, RATE
from dbnpomdp.planning.measurements import could_be_read, outcome_likelihoods
from dbnpomdp.pomdp import POMDP, Belief, Constraint, Term
from dbnpomdp.pomdp._kernels import means
from dbnpomdp.pomdp.admissible import bans_of
from dbnpomdp.pomdp.belief import checked_belief
from dbnpomdp.pomdp.checks import is_position
from dbnpomdp.pomdp.tables import Floats, Integers, Mask, Shared
from dbnpomdp.records.entries import Entry
from dbnpomdp.records.replay import last_state
from dbnpomdp.records.state import Model

SAFETY, CORRECTIVE, ADMISSIBLE = "safety", "corrective", "admissible"
# A network forgets some of the persistent keys with each renewal. So under a limit it counts them,
# up to this many, and the margin of a late successor does not fall on the first component.
RENEWALS, MOST_RENEWALS = "renewals", 3
# A log and the solver reach one belief by different sums.
_ROUNDING = 1e-8


@dataclass(frozen=True, eq=False)
class Today:
    """The ``log`` that led from the belief ``when_new`` to a model's start."""

    log: tuple[Entry, ...]
    when_new: Belief


@dataclass(frozen=True, eq=False, repr=False)
class CaseModel(Model):
    """A case with its learned tables and its POMDP, from ``Case.model`` or ``Plan.model``.

    It says what a belief means for the component. ``belief.step`` is the year. A repair chosen in
    step t is made in year t, and an inspection chosen in it sees year t + 1.

    Attributes
    ----------
    case : Case
    tables : NetworkTables
    pomdp : POMDP
    first_year : int
        0 for a new component. A model from a log starts in a later year.
    """

    case: CaseData
    tables: NetworkTables
    pomdp: POMDP
    today: Today | None = None

    ids = ("1",)

    def __repr__(self) -> str:
        return f"<CaseModel {self.case.name!r}: {self.tables.kind} network, {self.pomdp}>"

    def solve(self, check: bool = True, **options: Any) -> "lazy.Plan":
        """Make the plan, as ``Case.plan`` does, with no new learning or compiling.

        Parameters
        ----------
        check : bool, default True
            Whether to check the expected cost in a simulation of continuous damage.
        **options
            Those of ``dbnpomdp.solve``.

        Returns
        -------
        Plan
        """
        from dbnpomdp.planning.component.planner import solve_model  # which imports this module

        return solve_model(self, check, **options)

    @property
    def first_year(self) -> int:
        """The year of service in which the model starts, and in whose money its costs are."""
        return self.pomdp.first_step

    @property
    def log(self) -> tuple[Entry, ...]:
        return self.today.log if self.today else ()

    @property
    def when_new(self) -> Belief:
        """The belief in year 0, before any finding."""
        return self.today.when_new if self.today else self.pomdp.initial_belief()

    def case_of(self, component: int) -> CaseData:
        return self.case

    def new_state(self) -> ComponentState:
        surveyed = dict.fromkeys(self.case.surveys, self.case.last_rated or 0)
        return ComponentState(self, self.when_new, surveyed)

    def first_state(self) -> ComponentState:
        start = replace(self.new_state(), belief=self.pomdp.initial_belief())
        return start.with_surveys_of(self.log)

    def started_in(self, year: int, log: Sequence[Entry]) -> Self:
        """The model from that year on, given the log."""
        if not year and not log:
            return self
        pomdp = self.pomdp.with_start(ComponentState.belief_of(last_state(self, log, year)))
        started = replace(self, pomdp=pomdp, today=Today(tuple(log), self.when_new))
        is_failed = started.is_likely_failed(pomdp.initial_belief())
        return started.with_corrective_constraint() if is_failed else started

    def with_corrective_constraint(self) -> Self:
        """The model in which the solver itself must repair what is likely to have failed."""
        pomdp, mends = self.pomdp, self.mends_failure
        if self.case.failure.noticed or not mends.any():
            return self
        index, pool = self._failed.index[:, None], np.pad(self._failed.pool, ((0, 1), (0, 0)))
        binds = ~mends & (mends & self.admissible).any(axis=1, keepdims=True)
        amount = Term(np.where(binds, index, len(pool) - 1), pool)
        always = Term(np.zeros_like(amount.index), np.ones((1, len(pomdp.hidden))))
        constraints = {**pomdp.constraints, CORRECTIVE: Constraint(amount, always, LIKELY_FAILED)}
        return replace(self, pomdp=replace(pomdp, constraints=constraints))

    @property
    def is_corrective(self) -> bool:
        return CORRECTIVE in self.pomdp.constraints

    @cached_property
    def mends_failure(self) -> Mask:
        """``[action]``."""
        repairs = self.case.corrective_repairs
        return np.array([action.repair in repairs for action in self.actions])

    @cached_property
    def admissible(self) -> Mask:
        """``[block, action]``: whether what has been found allows its repair."""
        shape = len(self.pomdp.known), len(self.actions)
        return ~bans_of(self.pomdp).get(ADMISSIBLE, np.zeros(shape, dtype=bool))

    @cached_property
    def surveying(self) -> Surveying:
        return Surveying(self, self.pomdp.known)

    def corrected(self, blocks: Integers, beliefs: Floats, actions: Integers) -> Integers:
        """For many beliefs, the actions with a corrective repair of what has likely failed."""
        if not self.mends_failure.any():
            return actions
        failed = means(beliefs, self._failed.pool, self._failed.index[blocks, None])[:, 0]
        is_left = (failed > LIKELY_FAILED) & ~self.mends_failure[actions]
        return np.where(is_left, self._mending[actions], actions)

    @cached_property
    def _mending(self) -> Integers:
        repair = self.case.corrective_repairs[0]
        return np.array([self.with_repair(code, repair) for code in range(len(self.actions))])

    @cached_property
    def _failed(self) -> Shared:
        blocks, alike = self._alike
        failed = Shared.of(np.array([*map(self.failed, blocks)]), 1)
        return Shared(failed.index[alike], failed.pool)

    @cached_property
    def findings(self) -> Findings:
        return Findings(self.case)

    # A method that takes a block gives a number for each hidden state.

    @property
    def edges(self) -> Floats:
        """The edges of the bins of ``size_distribution``. The last bin is failure."""
        return self.tables.edges

    @property
    def midpoints(self) -> Floats:
        return self.tables.midpoints

    def age(self, block: int) -> int:
        """The years since the component was new.

        Parameters
        ----------
        block : int
            ``belief.block``, the state of the known variables.

        Returns
        -------
        int
            Always 0 in the parametric network, which has no need of an age.
        """
        known = self.pomdp.known
        if not is_position(block, len(known)):
            raise refusal("block", block, f"belief.block, a number below {len(known)}")
        return int(known.codes[int(block), known.names.index(AGE)]) if AGE in known.names else 0

    def checked_belief(self, belief: Belief) -> Belief:
        return checked_belief(belief, len(self.pomdp.hidden), len(self.pomdp.known))

    def states(self, block: int) -> Integers:
        """The place of each hidden state in ``tables.initial``, when that is flattened."""
        return self.codes(block, RATE) * self.tables.initial.shape[1] + self.damage(block)

    def failed(self, block: int) -> Floats:
        return self.at(block, self.tables.failed)

    def mean_sizes(self, block: int) -> Floats:
        return self.at(block, self._mean_sizes)

    def hazard(self, block: int) -> Floats:
        """The probability of failing in the coming year, if nothing is done."""
        return self.risk(block, NO_ACTION)

    def risk(self, block: int, action: str | int) -> Floats:
        """The probability of failing in the coming year, under an action."""
        by_result = self._risks[self.action(action).repair]
        risks = by_result[self.codes(block, RESULT)[0] if len(by_result) > 1 else 0]
        return risks[self.age(block), self.codes(block, RATE), self.damage(block)]

    def action(self, action: str | int) -> Action:
        """The inspection and the repair of an action, given by its name or its position."""
        return self.actions[self.pomdp.actions.index(action)]

    def failure_probability(self, belief: Belief) -> float:
        """The probability that the component has failed.

        Parameters
        ----------
        belief : Belief
            A belief of ``pomdp``.

        Returns
        -------
        float
        """
        belief = self.checked_belief(belief)
        return float(belief.probabilities @ self.failed(belief.block))

    def is_likely_failed(self, belief: Belief) -> bool:
        return self.failure_probability(belief) > LIKELY_FAILED

    def annual_failure_probability(self, belief: Belief, action: str | int = NO_ACTION) -> float:
        return float(belief.probabilities @ self.risk(belief.block, action))

    @property
    def limit(self) -> float | None:
        """The highest ``annual_figure`` that the case allows."""
        return None if self.case.safety is None else self.case.safety.limit

    @property
    def annual_figure(self) -> Constraint:
        """The probability of failing in the coming year given survival, times any ``margins``."""
        return self.pomdp.constraints.get(SAFETY) or self._bare_figure

    @cached_property
    def margins(self) -> Floats:
        """``[renewals, age]``: the factor that raises the model's hazard to the simulated one."""
        raised, bare = (
            one.amount.pool.max(axis=1)[one.amount.index]
            for one in (self.annual_figure, self._bare_figure)
        )
        factors, at_risk = np.ones((MOST_RENEWALS + 1, self.tables.ages)), bare > 0
        factors[tuple(self._components[at_risk].T)] = (raised[at_risk] / bare[at_risk]).round(9)
        return factors

    def figure(self, belief: Belief, action: str | int = NO_ACTION) -> float:
        """``annual_figure`` at one belief. It is 0 for a component that has surely failed."""
        place = belief.block, self.pomdp.actions.index(action)
        return max(float(self.annual_figure.figures(belief.probabilities[None], *place)[0]), 0.0)

    def keeps_limit(self, belief: Belief, action: str | int = NO_ACTION) -> bool:
        return self.limit is None or self.is_within_limit(self.figure(belief, action))

    def is_within_limit(self, figure: float) -> bool:
        return self.limit is None or bool(figure <= self.limit * (1 + _ROUNDING))

    def with_margins(self, margins: Floats) -> Self:
        """The model of a case with a limit, with other ``margins``."""
        bare = self._bare_figure.amount
        factors = np.ones(len(bare.pool))
        factors[bare.index] = margins[tuple(np.moveaxis(self._components, 2, 0))]
        raised = Term(bare.index, bare.pool * factors[:, None])
        constraints = {**self.pomdp.constraints, SAFETY: replace(self.annual_figure, amount=raised)}
        return replace(self, pomdp=replace(self.pomdp, constraints=constraints))

    def at_risk(self, block: int, action: str | int = NO_ACTION) -> tuple[int, int]:
        """The count of renewals, if the network has one, and the age of the component in a step."""
        renewals, repair = int(self.codes(block, RENEWALS)[0]), self.action(action).repair
        if repair and self.case.repairs[repair].renews:
            return min(renewals + (RENEWALS in self.pomdp.known.names), MOST_RENEWALS), 0
        return renewals, self.age(block)

    def expected_size(self, belief: Belief) -> float:
        return float(belief.probabilities @ self.mean_sizes(belief.block))

    def size_distribution(self, belief: Belief) -> Floats:
        """The probability of each bin between ``edges``."""
        count = self.tables.initial.shape[1]
        damage = np.bincount(self.damage(belief.block), belief.probabilities, count)
        return self.tables.by_bin(self.age(belief.block), damage.astype(np.float64))

    def conditions(self, belief: Belief) -> Floats:
        """With ratings, the probability of each condition."""
        return self.size_distribution(belief)

    def update(self, belief: Belief, action: str | int, outcome: str | None = None) -> Belief:
        """The belief a year later. With no ``outcome``, all that is known is that none is noticed.

        That is: an inspection's result is left out, and a failure that would be noticed did not
        happen.
        """
        following = self.pomdp.outcomes(belief, action)
        if outcome is None:
            noticed = FAILURE if self.case.failure.noticed else None
            matches = [one for one in following if one.observation != noticed]
        else:
            self.pomdp.observations.index(outcome)
            matches = [one for one in following if one.observation == outcome]
        if not matches:
            raise ImpossibleObservationError(
                f"{outcome or 'survival'!r} cannot follow {self.action(action).name!r} in year "
                f"{belief.step}. The model allows only {[one.observation for one in following]}."
            )
        mass = np.sum([one.probability * one.belief.probabilities for one in matches], axis=0)
        return replace(matches[0].belief, probabilities=mass / mass.sum())

    def likelihood(self, block: int, inspection: str, outcome: str | float) -> Floats:
        """How likely an outcome is, or, up to a factor, a measured size just as it was read."""
        return likelihood_of(self, block, inspection, outcome)

    def chance(self, belief: Belief, inspection: str, outcome: str | float) -> float:
        """The probability of an outcome, or of a true size that could have given a reading."""
        if "+" in inspection:
            parts = self.case.findings_of(inspection, str(outcome)).items()
            each = [self.likelihood(belief.block, *part) for part in parts]
            return float(belief.probabilities @ np.prod(each, axis=0))
        if isinstance(outcome, str):
            return float(belief.probabilities @ self.likelihood(belief.block, inspection, outcome))
        window = could_be_read(self.tables, self.case.inspections[inspection], outcome)
        return float(belief.probabilities @ self.at(belief.block, window))

    def observe(self, belief: Belief, inspection: str, outcome: str | float) -> Belief:
        """The belief after one more inspection of the same year."""
        if inspection in self.case.inspections or inspection not in self.case.all_inspections:
            return observed(self, belief, inspection, outcome)
        for technique, own in self.case.findings_of(inspection, str(outcome)).items():
            belief = observed(self, belief, technique, own)
        return belief

    def at(self, block: int, by_age_and_damage: Floats) -> Floats:
        return by_age_and_damage[self.age(block), self.damage(block)]

    def damage(self, block: int) -> Integers:
        return self.codes(block, self.tables.damage_name(self.case.deterioration))

    def codes(self, block: int, name: str) -> Integers:
        """A variable's state in each hidden state. With no uncertainty in it, it is a known one."""
        known, hidden = self.pomdp.known, self.pomdp.hidden
        if name in hidden.names:
            return hidden.codes[:, hidden.names.index(name)]
        code = known.codes[block, known.names.index(name)] if name in known.names else 0
        return np.broadcast_to(np.int64(code), len(hidden))

    @cached_property
    def _components(self) -> Integers:
        """``[block, action]``: ``at_risk``."""
        blocks, alike = self._alike
        actions = range(len(self.pomdp.actions))
        return np.array([[self.at_risk(block, one) for one in actions] for block in blocks])[alike]

    @cached_property
    def _alike(self) -> tuple[Integers, Integers]:
        """A block of each set that differs only in what is remembered, and each block's set."""
        known = self.pomdp.known
        remembered = {RECORD, *self.findings.found.values(), *map(counter_of, self.case.surveys)}
        others = known.codes * np.array([name not in remembered for name in known.names], int)
        _, blocks, alike = np.unique(others, axis=0, return_index=True, return_inverse=True)
        return blocks, alike.ravel()

    @cached_property
    def _bare_figure(self) -> Constraint:
        (blocks, alike), actions = self._alike, range(len(self.pomdp.actions))
        sound = survival(self.tables, self.case.failure.noticed)
        given = np.array([self.at(block, sound) for block in blocks])
        risk = np.array([[self.risk(block, action) for action in actions] for block in blocks])
        pairs = alike.reshape(-1, 1) * len(actions) + np.arange(len(actions))
        failing = (risk * given[:, None]).reshape(-1, given.shape[1])
        return Constraint(Term(pairs, failing), Term(pairs // len(actions), given), limit=1)

    @cached_property
    def outcome_likelihoods(self) -> dict[str, Floats]:
        """By technique, ``[age, level, damage, way, outcome]``; see ``planning.measurements``."""
        tables = {}
        for name, technique in self.case.inspections.items():
            if self.case.stays_found(name):
                tables[name] = outcome_likelihoods(self.tables, technique)
            else:
                anew = self.tables.outcome_probabilities(technique)[:, None, :, None]
                tables[name] = anew * np.array([[0], [1], [0]])
        return tables

    @cached_property
    def _mean_sizes(self) -> Floats:
        return self.tables.by_damage(self.midpoints)

    @cached_property
    def _risks(self) -> dict[str | None, list[Floats]]:
        repairs = (None, *self.case.repairs)
        return {n: [e.risk for e in effects_by_result(self.case, self.tables, n)] for n in repairs}
