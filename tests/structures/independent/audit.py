"""A plan's cost in independent lives, and each of its demands held against what it did there."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tests.structures.independent.lives import Books, Planned, Programme, with_no_finding


class Audit(NamedTuple):
    """``faults`` are in words. The shares are of lives, as the plan states them too.

    ``collapse`` has rows of the plan's figure and the filter's, for some lives' years, and the
    first ``quiet`` of them are those in which nothing new is found.
    """

    cost: float
    ci95: float
    split: dict
    faults: list
    over_budget: float
    past_limit: float
    collapse: np.ndarray
    quiet: int


def audit(plan, structure, lives, filtered, at_once=None):
    """So many ``lives`` under the plan, of which the first few are ``filtered`` again.

    This is two-phase sampling. All the structure's lives are run under a fixed programme. Those for
    the plan are picked in proportion to what they cost there, and a regression on those costs takes
    out most of what is left of the luck of the draw. Each life holds a state of the plan, so they
    may be run so many ``at_once``, with the same result.
    """
    case, quiet, everyone = (
        structure.case,
        with_no_finding(plan, structure),
        np.arange(structure.lives),
    )
    cheap = Books(structure, everyone, Programme(structure, quiet.rows[0], structure.lives))
    sizes = cheap.total - 0.7 * cheap.total.min()
    order = np.argsort(sizes, kind="stable")
    marks = (np.arange(lives) + np.random.default_rng(structure.seed).random(lives)) / lives
    chosen = order[np.searchsorted(np.cumsum(sizes[order]) / sizes.sum(), marks)]
    weights = sizes.mean() / sizes[chosen]
    books, rows, claims = _lived(plan, structure, chosen, at_once or lives)

    known = np.array(
        [*cheap.costs.values(), structure.z, structure.z**2, *cheap.surprises.values()]
    )
    controls = [*(known[:, chosen] - known.mean(axis=1)[:, None]), *books.surprises.values()]
    design = weights[:, None] * np.column_stack([np.ones(lives), *controls])
    fit = np.linalg.lstsq(design, weights * books.total)[0]
    variance = np.var(weights * books.total - design @ fit, ddof=len(fit)) / lives
    variance += np.var(fit[1 : 1 + len(known)] @ known) / structure.lives

    limit, budget = case.structure.collapse.limit or np.inf, case.structure.budget or np.inf
    some = np.linspace(0, lives - 1, filtered).astype(int)
    histories = [
        (np.ravel(quiet.claims), quiet.rows[0]),
        *((claims[n], rows[n]) for n in some),
    ]
    return Audit(
        cost=fit[0],
        ci95=1.96 * variance**0.5,
        split={term: np.average(cost, weights=weights) for term, cost in books.costs.items()},
        faults=sorted(
            {*_closed(case, books), *(f for own in rows for f in _faults(structure, own))}
        ),
        over_budget=np.average((books.spending > budget + 1e-6).any(axis=0), weights=weights),
        past_limit=np.average((claims > limit * (1 + 1e-6)).any(axis=1), weights=weights),
        collapse=np.vstack(
            [np.column_stack([own, structure.collapse(log)]) for own, log in histories]
        ),
        quiet=len(quiet.claims),
    )


def _lived(plan, structure, chosen, at_once):
    """The books, and for each life its rows and the plan's claims."""
    books, rows, claims = [], [], []
    for first in range(0, len(chosen), at_once):
        some = chosen[first : first + at_once]
        policy = Planned(plan, structure, len(some))
        books.append(Books(structure, some, policy))
        rows += policy.rows
        claims.append(np.transpose(policy.claims))
    return Books.of_all(books), rows, np.vstack(claims)


def _closed(case, books):
    first = case.in_service.year if case.in_service else 0
    for (year, kind), is_called in books.called.items():
        years = case.structure.campaigns[kind].years if kind else None
        if years and is_called.any() and not {year, first + year} & {*years}:
            yield f"{kind} is called in year {year}, when it is closed"


def _faults(structure, rows):
    for name, weld in structure.welds.items():
        own = sorted([*structure.log[name], *rows.get(name, ())], key=lambda r: (r[0], not r[2]))
        for fault in (*_missed_surveys(structure, weld, own), *_wrong_grinds(structure, weld, own)):
            yield f"{name}: {fault}"


def _missed_surveys(structure, weld, rows):
    """None is due in the horizon's year, and one that the log leaves overdue is made at once."""
    for action, technique in weld.inspections.items():
        years = [0, *(year for year, done, _ in rows if done == action), structure.case.horizon]
        for last, year in pairwise(years):
            due = max(last + (technique.at_least_every or np.inf), structure.today + 1)
            if year > due:
                yield f"{action} is due in year {due}, and is not held"


def _wrong_grinds(structure, weld, rows):
    """One needs a reading of its year whose range ends within its reach, and no higher one."""
    ranges = []
    for year, action, finding in rows:
        if action in weld.repairs:
            reach = weld.repairs[action].up_to
            if reach and year >= structure.today:
                is_small = any(y == year and high <= reach for y, _, high in ranges)
                if not is_small or any(low >= reach for _, low, _ in ranges):
                    yield f"{action} in year {year} has no reading that allows it"
            ranges = []
        elif (keys := weld.inspections[action]).thresholds and finding != keys.outcomes[0]:
            ends, is_size = [0, *keys.thresholds, np.inf], isinstance(finding, float)
            place = np.searchsorted(ends, finding) if is_size else keys.outcomes.index(finding)
            ranges.append((year, ends[place - 1], ends[place]))
