"""A rule-based policy, as its user holds it."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np

from dbnpomdp.errors import InputError
from dbnpomdp.planning.rules.batch import RuleBatch
from dbnpomdp.planning.rules.single_branch import single_branch_cost
from dbnpomdp.planning.rules.terms import RuleTerms
from dbnpomdp.pomdp import POMDP, Belief
from dbnpomdp.wording.rules import describe_rule


@dataclass(frozen=True, eq=False, repr=False)
class Rule(RuleTerms):
    """A policy in an engineer's terms. With a model alone, it does nothing.

    Parameters
    ----------
    model : CaseModel
        ``plan.model`` or ``case.model()``.
    inspection : str, optional
        The technique to use. Give either ``every`` or ``annual_probability`` with it.
    every, first : int, optional
        Inspect every so many years, from the year ``first`` (by default, ``every``).
    annual_probability : float, optional
        Inspect in each year after which the annual probability of failure would pass this.
    until : int, optional
        The last year in which to inspect.
    repair : str, optional
        The repair to make after a detection, or else at one of the two thresholds below.
    on_outcome : dict of str to str, optional
        Instead of ``repair``, a repair for each outcome that calls for one.
    detections : int, default 1
        With 2, a finding is first confirmed by an inspection in the next year.
    failure_probability, expected_size : float, optional
        Repair in any year in which the probability of having failed, or the size, passes this.
    at_limit : str, optional
        A repair to make in any year in which the case's safety limit would otherwise be passed.
        With it, ``annual_probability`` is taken given survival, as the limit is.

    Examples
    --------
    >>> from dbnpomdp.maintenance import load_case
    >>> model = load_case("fatigue-paper").replace({"network.samples": 20_000}).model()
    >>> Rule(model, "nde", every=4, repair="replace").describe()
    'Inspect (nde) every 4 years from year 4. Repair (replace) after a detection.'
    """

    @classmethod
    def of(cls, terms: RuleTerms) -> Self:
        return cls(**{one.name: getattr(terms, one.name) for one in fields(terms)})

    def __repr__(self) -> str:
        return f"<Rule: {self.describe()}>"

    def action(self, belief: Belief) -> str:
        """What to do now.

        Parameters
        ----------
        belief : Belief
            A belief of ``model.pomdp``, with its history.

        Returns
        -------
        str
            The name of an action of the case.
        """
        pomdp, belief = self.model.pomdp, self.model.checked_belief(belief)
        memory = np.array([self._batch.memory_after([seen for _, seen in belief.history])])
        blocks, beliefs = np.array([belief.block]), belief.probabilities[None]
        chosen = self._batch.choose(belief.step, blocks, beliefs, memory)
        return str(pomdp.actions[chosen[0]])

    def describe(self) -> str:
        """The rule in a sentence or two."""
        return describe_rule(self)

    def single_branch_cost(self) -> float:
        """The cost as classic risk-based inspection planning approximates it.

        A repaired component goes on as if its inspection had called for no repair, which leaves
        one branch of the tree. ``evaluate`` gives the true cost.
        """
        return single_branch_cost(self, self._batch)

    def as_batch(self, pomdp: POMDP) -> RuleBatch:
        """The form that ``evaluate`` and ``simulate`` run. It is not for other use."""
        if pomdp.branches is not self.model.pomdp.branches:
            raise InputError("The rule was made for another model. Run it on rule.model.pomdp.")
        return self._batch

    @cached_property
    def _batch(self) -> RuleBatch:
        return RuleBatch(self.model, [self])
