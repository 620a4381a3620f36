"""The last look that can spare a repair: in the step before a component would pass its limit.

The nodes tell a hazard too roughly to time that look, so it is timed on exact beliefs.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.structures.beliefs import AGE, CHAIN, Beliefs
from dbnpomdp.structures.chain import NONE
from dbnpomdp.structures.model import StructureModel


@dataclass(frozen=True, eq=False)
class LastLook:
    """``rises[chain, age, this step or the next, state]`` are probabilities of failing.

    An action ``falls_short[component, action]`` if it has no repair, nor the technique that best
    finds what is about to fail.
    """

    rises: Floats
    falls_short: NDArray[np.bool_]

    @classmethod
    def of(cls, model: StructureModel) -> Self:
        rises = np.zeros((len(model.chains), model.horizon + 1, 2, model.kernel.width))
        sharpest = []
        for own, chain in zip(rises, model.chains, strict=True):
            own[:, 0, : len(chain.first)] = chain.rise
            own[:-1, 1] = own[1:, 0]
            for age in np.flatnonzero(chain.growth != NONE):
                later = own[age, 1, : chain.width]
                later[:] = chain.matrix(chain.growth[age]) @ later
            sharpest.append(np.einsum("as,als->l", chain.rise, chain.likelihood[:, :, 0]).argmin())
        looks = np.array(sharpest)[model.chain_of[model.kinds], None]
        return cls(rises, (model.repair_of == 0) & (model.look_of != looks) & (looks > 0))

    def barred(self, beliefs: Beliefs, caution: float) -> NDArray[np.bool_]:
        """``[life, component, action]``. The next step's hazard is taken ``caution`` times."""
        model, rows = beliefs.model, beliefs.rows.take(slice(beliefs.count))
        rises = self.rises[rows.labels[:, CHAIN], rows.labels[:, AGE]]
        now, later = np.einsum("rws,rs->wr", rises, rows.marginal)
        hazard = beliefs.annual_failure_probability() * (later / (now + 1e-30))[beliefs.row_of]
        is_due = (caution * hazard > model.limits) & (model.limits < 1)
        return is_due[..., None] & self.falls_short & (beliefs.step < model.horizon - 1)
