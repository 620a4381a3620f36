"""The limit that a code puts on the annual probability of failure."""

from statistics import NormalDist
from typing import Annotated, Self

from pydantic import BeforeValidator, model_validator

from dbnpomdp.cases.yearly import Cost
from dbnpomdp.settings import KeyFault, Settings, to_number

_LOWEST_LIMIT, _HIGHEST_LIMIT = 1e-9, 0.5
_HIGHEST_INDEX = 5.99  # that of the lowest limit, rounded down


def reliability_index(probability: float) -> float:
    """The beta for which Phi(-beta) is ``probability``; infinite at 0 and at 1."""
    if not 0 < probability < 1:
        return float("inf" if probability <= 0 else "-inf")
    return -NormalDist().inv_cdf(probability)


def _to_probability(given: object) -> float:
    wanted = f"a probability from {_LOWEST_LIMIT:g} to {_HIGHEST_LIMIT}, such as 1e-3"
    if 1 < (number := to_number(given)) <= _HIGHEST_INDEX:
        wanted += f", or write reliability_index = {number:g} in its place"
    return to_number(given, _LOWEST_LIMIT, _HIGHEST_LIMIT, wanted)


def _to_index(given: object, other: str = "annual_failure_probability") -> float:
    wanted = f"an index from {_HIGHEST_LIMIT} to {_HIGHEST_INDEX}, such as 3.1"
    if 0 < (number := to_number(given)) < _HIGHEST_LIMIT:
        wanted += f", or write {other} = {number:g} in its place"
    return to_number(given, _HIGHEST_LIMIT, _HIGHEST_INDEX, wanted)


class Safety(Settings):
    """A limit on the probability of failing in the coming year. Give one of the two keys.

    The probability is given all findings so far, and given survival so far. The limit holds in
    every year after every history, and not only on average.

    Parameters
    ----------
    annual_failure_probability : float, optional
        From 1e-9 to 0.5.
    reliability_index : float, optional
        The annual index beta, which stands for the probability Phi(-beta).

    Examples
    --------
    >>> f"{Safety(reliability_index=3.1).limit:.2e}"
    '9.68e-04'
    """

    annual_failure_probability: Annotated[float, BeforeValidator(_to_probability)] | None = None
    reliability_index: Annotated[float, BeforeValidator(_to_index)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        keys = ("annual_failure_probability", "reliability_index")
        return self._require_keys("a safety limit", keys, keys[:1], keys[1:])

    @property
    def limit(self) -> float:
        """The highest annual probability of failure that is allowed."""
        if self.annual_failure_probability is not None:
            return self.annual_failure_probability
        return NormalDist().cdf(-(self.reliability_index or 0))


def _to_collapse_index(given: object) -> float:
    return _to_index(given, "annual_probability")


class Collapse(Settings):
    """What the collapse of a structure costs, and how likely it may be. Give either, or both.

    Its probability in a year is a sum over components and groups: the ``collapse_probability`` of
    each, times its probability of lying failed at the year's end, given all findings.

    Parameters
    ----------
    cost : float or dict, optional
        A number, or a table by year.
    annual_probability : float, optional
        The limit on that sum, from 1e-9 to 0.5.
    reliability_index : float, optional
        Or else the annual index beta, which stands for the probability Phi(-beta).

    Examples
    --------
    >>> f"{Collapse(cost=150_000, reliability_index=3.7).limit:.2e}"
    '1.08e-04'
    """

    cost: Cost | None = None
    annual_probability: Annotated[float, BeforeValidator(_to_probability)] | None = None
    reliability_index: Annotated[float, BeforeValidator(_to_collapse_index)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.cost is None and self.limit is None:
            raise KeyFault("cost", "This key is missing. Give it, or annual_probability, or both.")
        if self.annual_probability and self.reliability_index:
            raise KeyFault("reliability_index", "Give this or annual_probability, not both.")
        return self

    @property
    def limit(self) -> float | None:
        """The highest annual probability of collapse that is allowed, if there is a limit."""
        if self.reliability_index is None:
            return self.annual_probability
        return NormalDist().cdf(-self.reliability_index)

    @property
    def limit_key(self) -> str:
        """Where the case gives that limit."""
        key = "annual_probability" if self.reliability_index is None else "reliability_index"
        return f"structure.collapse.{key}"
