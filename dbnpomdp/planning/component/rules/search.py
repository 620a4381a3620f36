"""Find the best rule of each family.

Costs jump as a threshold moves an inspection by a year, so the search is over a grid: a coarse
look at all of it, then along each axis through the few best rules so far. Those rounds score rules
on thinned trees of few beliefs. The finalists are scored again on more.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product, zip_longest

from dbnpomdp.planning.component.rules.batch import RuleBatch
from dbnpomdp.planning.component.rules.families import Family, spread
from dbnpomdp.planning.component.rules.rule import Rule
from dbnpomdp.pomdp.forest import Forest
from dbnpomdp.solvers.deadline import Deadline

Point = tuple[int, int]
Scores = dict[Point, float]

# Ranking rules needs less of an endless future than costing them does.
_LAST_WEIGHT = 0.003
# The beliefs of one walk hold about so many numbers, so that the deadline is soon looked at again.
_NUMBERS_IN_A_WALK, _FEWEST_IN_A_WALK = 2**20, 16


@dataclass(frozen=True)
class Effort:
    """How hard to search.

    The coarse grid has ``coarse`` points on each axis. Each of ``sweeps`` then tries that many
    lines along each axis. Each of ``finals`` gives a number of finalists, and their beliefs.
    """

    coarse: int
    sweeps: tuple[int, ...]
    beliefs: int
    finals: tuple[tuple[int, int], ...]

    def widened(self, factor: int) -> "Effort":
        """With so many times the beliefs."""
        finals = tuple((count, factor * beliefs) for count, beliefs in self.finals)
        return Effort(self.coarse, self.sweeps, factor * self.beliefs, finals)


THOROUGH = Effort(coarse=16, sweeps=(3, 2), beliefs=16, finals=((24, 64), (5, 256)))
QUICK = Effort(coarse=5, sweeps=(1, 1), beliefs=12, finals=((6, 64),))


def best_rules(
    families: Sequence[Family],
    effort: Effort = THOROUGH,
    seed: int = 0,
    progress: Callable[[float], None] = lambda share: None,
    deadline: Deadline | None = None,
) -> list[Rule]:
    """The cheapest rule found in each family. ``progress`` hears the share of the work done."""
    deadline = deadline or Deadline()
    rounds = [(_coarse_grid, effort.coarse)]
    rounds += [(axis, n) for n in effort.sweeps for axis in (_along_responses, _along_schedules)]
    scores: list[Scores] = [{} for _ in families]
    for done, (propose, count) in enumerate(rounds, start=1):
        untried = [
            [point for point in propose(family, known, count) if point not in known]
            for family, known in zip(families, scores, strict=True)
        ]
        found = _score(families, untried, effort.beliefs, seed, deadline)
        scores = [known | new for known, new in zip(scores, found, strict=True)]
        progress(done / (len(rounds) + 1))
    for count, beliefs in effort.finals:
        finalists = [_ranked(known)[:count] for known in scores]
        found = _score(families, finalists, beliefs, seed, deadline)
        scores = [new or known for known, new in zip(scores, found, strict=True)]
    progress(1.0)
    # A family that the time left untried is stood for by the middle of its grid.
    return [
        family.rule(*(_ranked(known) or _coarse_grid(family, known, 1))[0])
        for family, known in zip(families, scores, strict=True)
    ]


def _coarse_grid(family: Family, known: Scores, count: int) -> list[Point]:
    repairs = max(1, len(family.model.case.repairs))
    responses = spread(range(len(family.responses)), count * repairs)
    return list(product(spread(range(len(family.schedules)), count), responses))


def _along_schedules(family: Family, known: Scores, count: int) -> list[Point]:
    responses = list(dict.fromkeys(response for _, response in _ranked(known)))
    return list(product(range(len(family.schedules)), responses[:count]))


def _along_responses(family: Family, known: Scores, count: int) -> list[Point]:
    schedules = list(dict.fromkeys(schedule for schedule, _ in _ranked(known)))
    return list(product(schedules[:count], range(len(family.responses))))


def _ranked(known: Scores) -> list[Point]:
    """The points from the cheapest. Of rules that act alike, and so cost the same, one is kept."""
    first_of = {f"{cost:.9g}": point for point, cost in sorted(known.items(), reverse=True)}
    return sorted(first_of.values(), key=known.__getitem__)


def _score(
    families: Sequence[Family],
    points: Sequence[Sequence[Point]],
    beliefs: int,
    seed: int,
    deadline: Deadline,
) -> list[Scores]:
    """The cost of some points of each family. The families take turns, until the deadline."""
    model, scores = families[0].model, [Scores() for _ in families]
    turns = [(n, p) for turn in zip_longest(*points) for n, p in enumerate(turn) if p is not None]
    size = max(_NUMBERS_IN_A_WALK // (beliefs * len(model.pomdp.hidden)), _FEWEST_IN_A_WALK)
    for first in range(0, len(turns), size):
        if deadline.stops():
            break
        some = turns[first : first + size]
        batch = RuleBatch(model, [families[number].rule(*point) for number, point in some])
        forest = Forest.of(model.pomdp, batch, None, seed, _LAST_WEIGHT)
        totals = forest.totals(forest.walk_thinned(batch.starts, beliefs))
        for (number, point), cost in zip(some, totals.tolist(), strict=True):
            scores[number][point] = cost
    return scores
