"""How often a simulated policy passes a limit on a sum, or a budget."""

from typing import NamedTuple

from dbnpomdp.pomdp.tables import Floats


class Compliance(NamedTuple):
    """How a policy for many components keeps their limit on a sum and their budget, as sampled.

    If the model lacks one of the two, its figures are 0.

    Attributes
    ----------
    limited_sum : ndarray
        The mean of the sum in each step, without any margin.
    past_limit : ndarray
        The probability that it is past its limit in each step, with any margin.
    excess, over_budget : ndarray
        The mean spending beyond the budget, and the probability of any, for each step and for the
        one after the last.
    ever_past_limit, ever_over_budget : float
        The probabilities that this happens in any step.
    """

    limited_sum: Floats
    past_limit: Floats
    excess: Floats
    over_budget: Floats
    ever_past_limit: float
    ever_over_budget: float

    def breaches(self) -> dict[str, float]:
        """Those of the last two that are above 0, by what is passed."""
        both = {"limit on the sum": self.ever_past_limit, "budget": self.ever_over_budget}
        return {name: float(share) for name, share in both.items() if share}
