"""The ordinary plan of a structure's only component, asked about the structure's beliefs."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dbnpomdp.errors import InputError
from dbnpomdp.files.archive import Content
from dbnpomdp.formats.packing import pack_pomdp, pack_solution, unpack_pomdp, unpack_solution
from dbnpomdp.planning.solved import SolvedCase
from dbnpomdp.pomdp import POMDP, Belief
from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.solvers.solution import Solution


@dataclass(frozen=True, eq=False)
class Leader:
    """Block b has the age ``ages[b]``, and its hidden states are the chain's ``states[b]``."""

    pomdp: POMDP
    solution: Solution
    ages: Integers
    states: Integers

    @classmethod
    def of(cls, plan: SolvedCase) -> Self:
        blocks = range(len(plan.pomdp.known))
        ages, states = [plan.model.age(b) for b in blocks], [plan.model.states(b) for b in blocks]
        return cls(plan.pomdp, plan.solution, np.array(ages), np.array(states))

    def action(self, step: int, age: int, belief: Floats) -> int | None:
        """``None`` for a belief that no run of the POMDP has, as after a change of its network."""
        for block in np.flatnonzero(self.ages == min(age, self.ages.max())).tolist():
            own = belief[self.states[block]]
            if abs(own.sum() - 1) < 1e-9:
                try:
                    return self.pomdp.actions.index(
                        self.solution.policy.action(Belief(own, block, step))
                    )
                except InputError:  # this block of the age does not occur in the step
                    continue
        return None

    def pack(self) -> Content:
        solved = {"pomdp": pack_pomdp(self.pomdp), "solution": pack_solution(self.solution)}
        return {**solved, "ages": self.ages, "states": self.states}

    @classmethod
    def unpack(cls, content: Content) -> Self:
        pomdp = unpack_pomdp(content["pomdp"])
        solution = unpack_solution(content["solution"], pomdp)
        return cls(pomdp, solution, content["ages"], content["states"])
