"""What a diagram's ``fit`` found in some data."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from dbnpomdp.arguments import checked_count
from dbnpomdp.display import Table, card
from dbnpomdp.errors import InputError, suggest
from dbnpomdp.network.estimates import Estimate
from dbnpomdp.network.nodes import Node, as_node
from dbnpomdp.network.parent_table import Floats
from dbnpomdp.network.sparse_cpd import SparseCPD

_COLUMNS = ("node", "parents", "state", "probability", "lower", "upper", "count", "determined")
_ROWS_SHOWN = 12


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """What a diagram's last ``fit`` to data found, and how sure that is: its ``fit_result``.

    Attributes
    ----------
    log_likelihood : float
        The natural logarithm of the records' probability, given the actions that they record.
    history : pandas.DataFrame
        ``log_likelihood`` and ``log_posterior`` at the best start, and after each iteration from
        it. The second includes the prior, and never falls. Counting takes no iteration.
    converged : bool
    starts : tuple of float
        The log-likelihood that each start reached, with the one that was kept first.
    warnings : tuple of str
        What the data cannot tell, each with its cure.
    left_out : dict
        ``{what was not used: how many}``.

    Examples
    --------
    >>> from dbnpomdp import DynamicInfluenceDiagram
    >>> diagram = DynamicInfluenceDiagram([(("pump", 0), ("pump", 1))])
    >>> diagram.add_state("pump", ["good", "worn"])
    >>> paths = [["good", None, "good"]] * 81 + [["good", None, "worn"]] * 19
    >>> result = diagram.fit({"pump": paths + [["worn"] * 3] * 100}).fit_result
    >>> lower, upper = result.intervals(("pump", 1))
    >>> print(f"A good pump wears with a probability of {lower[1, 0]:.2f} to {upper[1, 0]:.2f}.")
    A good pump wears with a probability of 0.06 to 0.15.
    """

    _estimates: Mapping[Node, Estimate]
    _course: tuple[tuple[float, float], ...]
    starts: tuple[float, ...]
    left_out: dict[str, int]
    converged: bool = True
    warnings: tuple[str, ...] = ()
    _notes: tuple[str, ...] = ()
    # Times independent normal scores, these give those of the parameters.
    _loadings: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    _chances_of_optima: tuple[float, ...] = (1.0,)

    @property
    def log_likelihood(self) -> float:
        """The natural logarithm of the records' probability, given the recorded actions."""
        return self._course[-1][0]

    @property
    def history(self) -> pd.DataFrame:
        """The log-likelihood and the log-posterior, by iteration."""
        frame = pd.DataFrame(self._course, columns=["log_likelihood", "log_posterior"])
        return frame.rename_axis("iteration")

    def intervals(self, node: Node) -> tuple[Floats, Floats]:
        """A 95% interval for each probability of a learned CPD.

        Parameters
        ----------
        node : (str, int)

        Returns
        -------
        lower, upper : ndarray
            Laid out as the CPD's ``get_values()``.
        """
        if (node := as_node(node)) not in self._estimates:
            raise InputError(f"The fit did not learn {node}. {suggest(node, self._estimates)}")
        lower, upper = self._estimates[node].intervals()
        return lower.T, upper.T

    def table(self) -> pd.DataFrame:
        """Every probability that was learned.

        Returns
        -------
        pandas.DataFrame
            Its ``node``, ``parents`` and ``state``; the ``probability``, from ``lower`` to
            ``upper``; its expected ``count``; and whether the records have ``determined`` it.
        """
        entries = [e for one in self._estimates.values() for e in _entries(one, slice(None))]
        return pd.DataFrame(entries, columns=_COLUMNS)

    def draws(self, count: int = 40, seed: int = 0) -> list[list[SparseCPD]]:
        """Other CPDs that the records allow, drawn jointly from the fit's uncertainty.

        Parameters
        ----------
        count : int, default=40
        seed : int, default=0

        Returns
        -------
        list of list of SparseCPD
            For each draw the learned CPDs, to give to ``add_cpds`` of a copy of the diagram.
        """
        count, rng = (
            checked_count("count", count),
            np.random.default_rng(checked_count("seed", seed)),
        )
        drawn = []
        for optimum in rng.choice(len(self._chances_of_optima), count, p=self._chances_of_optima):
            scores = np.r_[self._loadings @ rng.standard_normal(len(self._loadings)), 0.0]
            drawn.append([one.draw(rng, scores, optimum) for one in self._estimates.values()])
        return drawn

    def describe(self) -> str:
        """The fit in words: its probabilities with their intervals, and what the data cannot tell.

        Returns
        -------
        str
        """
        tables = [_lines(one) for one in self._estimates.values() if one.is_assessed]
        return "\n\n".join(filter(None, [self._opening(), *tables, self._closing()]))

    def __repr__(self) -> str:
        doubts = f", {len(self.warnings)} warning{'s' * (len(self.warnings) > 1)}"
        return (
            f"<FitResult: log-likelihood {self.log_likelihood:.2f}{doubts * bool(self.warnings)}>"
        )

    def _repr_html_(self) -> str:
        shown = [
            [str(node), *rest]
            for one in self._estimates.values()
            if one.is_assessed
            for node, *rest, _, _ in _entries(one, slice(_ROWS_SHOWN))
        ]
        return card("Fit", self._opening(), self._closing(), Table(_COLUMNS[:-2], shown))

    def _opening(self) -> str:
        return "\n".join([*self._notes, f"The log-likelihood is {self.log_likelihood:,.2f}."])

    def _closing(self) -> str:
        left_out = [f"Left out: {count:,} {what}." for what, count in self.left_out.items()]
        return "\n".join([*left_out, *(f"Warning: {warning}" for warning in self.warnings)])


def _entries(estimate: Estimate, rows: slice) -> Iterator[tuple]:
    node, (lower, upper) = estimate.cpd.variable, estimate.intervals(rows)
    columns = estimate.chances(rows), lower, upper, estimate.counts[rows].toarray()
    determined, states = ~estimate.undetermined(rows), estimate.cpd.state_names[node]
    for row, state in np.argwhere(upper > lower):
        numbers = (float(column[row, state]) for column in columns)
        parents = estimate.condition(row).removeprefix(" where ")
        yield node, parents, states[state], *numbers, bool(determined[row, state])


def _lines(estimate: Estimate) -> str:
    lines, last = [f"P{estimate.cpd.variable}, with 95% intervals"], ""
    width = max(len(str(state)) for state in estimate.cpd.state_names[estimate.cpd.variable])
    for _, parents, state, chance, lower, upper, _, determined in _entries(
        estimate, slice(_ROWS_SHOWN)
    ):
        lines += [f"  where {parents}"] * (parents != last)
        doubt, last = "" if determined else "  undetermined", parents
        lines.append(f"    {state!s:{width}}  {chance:.4f}  ({lower:.4f} to {upper:.4f}){doubt}")
    if (more := estimate.counts.shape[0] - _ROWS_SHOWN) > 0:
        lines.append(f"  and {more:,} more combinations of the parents, which table() lists")
    return "\n".join(lines)
