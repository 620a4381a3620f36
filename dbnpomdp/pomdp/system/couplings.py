"""What joins the components of a system: shared set-up costs, costs on counts, and limits."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dbnpomdp.pomdp.system import _kernels
from dbnpomdp.pomdp.system.chain import FAILED, FAILING
from dbnpomdp.pomdp.system.pool import Flags, Indices
from dbnpomdp.pomdp.tables import Floats

# With one kind of campaign, the bits of a step's own and of the next step's.
THIS_CAMPAIGN, NEXT_CAMPAIGN = 1, 2
# The kernels choose among sets of campaigns. A case has 8, and one with no name.
MAX_CAMPAIGNS = 9


@dataclass(frozen=True, eq=False)
class Campaigns:
    """Set-up costs. ``cost[step, campaign]`` is paid once if any action of the step needs it.

    An inspection sees the end of its step. With a ``next_cost[step, campaign]``, it belongs to the
    next step's campaign, which it calls at that price. The repairs of that step then share it.

    So a step can make one *call* for each of its own campaigns, and then perhaps one for each of
    the next step's. A set of calls is a number with a bit for each, in that order. Such are
    ``needs[kind, action]``, and the calls that are ``closed[step]``. Without ``needs``, all work
    needs the first campaign. Each campaign has one of the ``names``, and pays to one of ``terms``.
    """

    cost: Floats
    next_cost: Floats | None = None
    needs: Indices | None = None
    closed: Indices | None = None
    names: tuple[str, ...] = ("",)
    terms: tuple[str, ...] = ("campaign",)

    def __post_init__(self) -> None:
        for name in ("cost", "next_cost"):
            if (table := getattr(self, name)) is not None:
                object.__setattr__(self, name, np.reshape(table, (len(table), len(self.names))))

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def costs(self) -> Floats:
        """``[step, call]``."""
        both = [self.cost] if self.next_cost is None else [self.cost, self.next_cost]
        return np.hstack(both).astype(np.float64)

    @property
    def count(self) -> int:
        """How many calls a step can make."""
        return self.costs.shape[1]

    @property
    def by_year(self) -> bool:
        """Whether an inspection shares its campaign with the repairs that follow it."""
        return self.next_cost is not None

    @property
    def is_free(self) -> bool:
        return not self.costs.any()

    def unpacked(self, calls: np.ndarray) -> Flags:
        """``[..., call]``, from sets of calls."""
        return calls[..., None] >> np.arange(self.count) & 1 > 0

    def shared(self, shares: Floats) -> Floats:
        """``[..., step, call]``: the costs, times ``shares[..., step]`` of each step's own."""
        later = np.concatenate([shares[..., 1:], shares[..., -1:]], axis=-1)
        both = np.stack([shares, later][: 1 + self.by_year], axis=-1)
        return both.repeat(len(self), axis=-1) * self.costs

    def of_kinds(self, kinds: np.ndarray) -> "Campaigns":
        return self if self.needs is None else replace(self, needs=self.needs[kinds])

    def up_to(self, steps: int) -> "Campaigns":
        tables = {name: getattr(self, name) for name in ("cost", "next_cost", "closed")}
        return replace(self, **{n: one[:steps] for n, one in tables.items() if one is not None})


@dataclass(frozen=True, eq=False)
class Group:
    """A cost on a count: ``cost[step] * by_count[count]``, for how many ``members`` are counted.

    A member is so with a probability that is the sum of the quantities ``counted``. The same cost
    on the count of the quantities ``credited``, if there are any, is taken off. By default, that
    leaves the rise within the step of a cost on failed members.

    The methods take ``chances[row, component]`` of being counted, independently. They use the
    recursion of Barlow and Heidtmann (1984), up to the count at which the cost stops changing.
    """

    name: str
    members: Indices
    cost: Floats
    by_count: Floats
    counted: tuple[int, ...] = (FAILED, FAILING)
    credited: tuple[int, ...] = (FAILED,)
    term: str = "group_risk"

    @classmethod
    def k_out_of_n(cls, name: str, members: Indices, tolerated: int, cost: Floats) -> "Group":
        """It fails, at ``cost[step]``, once over ``tolerated`` members have."""
        return cls(name, members, cost, np.where(np.arange(len(members) + 1) > tolerated, 1.0, 0.0))

    @property
    def tolerated(self) -> int:
        """The highest count up to which the cost is that of none."""
        return int(np.append(np.diff(self.by_count) != 0, True).argmax())

    @property
    def parts(self) -> list[tuple[int, tuple[int, ...]]]:
        """The sign and the quantities of each count."""
        return [one for one in ((-1, self.credited), (1, self.counted)) if one[1]]

    @cached_property
    def values(self) -> Floats:
        """``by_count``, up to where it stops changing."""
        last = np.flatnonzero(np.diff(self.by_count)).max(initial=0) + 1
        return np.ascontiguousarray(self.by_count[: last + 1], dtype=np.float64)

    def expected(self, chances: Floats) -> Floats:
        """The mean of ``by_count``: for a k-out-of-n system, its probability of having failed."""
        out = np.empty(len(chances))
        _kernels.count_mean(np.ascontiguousarray(chances), self.members, self.values, out)
        return out

    def failing(self, failed: Floats, failed_later: Floats) -> Floats:
        """The rise of that between two moments."""
        return self.expected(failed_later) - self.expected(failed)

    def marginal(self, chances: Floats, out: Floats, scale: float = 1.0) -> None:
        """Add to ``out[row, member]`` the derivative of ``expected``, times ``scale``.

        For a k-out-of-n system, that is the member's Birnbaum importance.
        """
        _kernels.count_slopes(chances, self.members, scale * np.diff(self.values), out)


@dataclass(frozen=True, eq=False)
class Limits:
    """Limits on the *hazard*: a component's probability of failing in a step, given survival.

    ``by_kind`` is 1 for a kind with no limit. The hazard is multiplied by any ``margins[kind,
    renewals, age]`` before it is compared with its limit.
    """

    by_kind: Floats
    margins: Floats | None = None

    @cached_property
    def exist(self) -> bool:
        return bool(self.by_kind.min() < 1)

    def of_kinds(self, kinds: np.ndarray) -> "Limits":
        return Limits(self.by_kind[kinds], None if self.margins is None else self.margins[kinds])
