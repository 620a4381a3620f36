"""Lives of a structure from today, under a plan or a fixed programme, with their books."""

from collections import defaultdict
from copy import copy
from functools import cache

import numpy as np

from tests.structures.independent.cracks import GRID, Cracks, Filter


class Structure:
    """So many ``lives`` as they stand ``today``, given rows ``(id, year, action, finding)``.

    ``welds`` has each one's own case, by its id.
    """

    def __init__(self, case, welds, log, today, lives, particles, seed=0):
        self.case, self.today, self.lives, self.seed = case, today, lives, seed
        self.welds = welds
        (self.rho,) = case.structure.correlation.values()
        self.particles, self.log = particles, dict.fromkeys(self.welds, ())
        for name, *row in log:
            self.log[name] += (tuple(row),)
        # A measured size fits few of the particles.
        filters = {
            name: self._filter(
                name, rows, today, 8 if any(isinstance(r[2], float) for r in rows) else 1
            )
            for name, rows in self.log.items()
        }
        logs = sum(np.log(one.likelihood[-1]) for one in filters.values()) - GRID**2 / 2
        rng, chances = np.random.default_rng(seed), np.exp(logs - logs.max())
        places = np.searchsorted(
            np.cumsum(chances / chances.sum()), (np.arange(lives) + 0.5) / lives
        )
        self.z, self.picks = GRID[places], {}
        values, counts = np.unique(self.z, return_counts=True)
        for name, one in filters.items():
            sums = np.cumsum(one.given(values) * one.weights, axis=1)
            drawn = [
                np.searchsorted(s, s[-1] * rng.random(n)) for s, n in zip(sums, counts, strict=True)
            ]
            self.picks[name] = one.cracks, np.concatenate(drawn)
        self.followed = cache(self._followed)

    def _filter(self, name, rows, last, effort=1):
        seed = 1000 * self.seed + list(self.welds).index(name)
        return Filter(self.welds[name], self.rho, rows, last, effort * self.particles, seed)

    def _followed(self, name, rows):
        found = self._filter(name, self.log[name] + rows, self.case.horizon)
        return np.log(found.likelihood[self.today : -1]), found.failed[self.today :]

    def collapse(self, rows):
        """Its probability in each year from today, given the log and the later ``rows`` by id."""
        logs, sums = -(GRID**2) / 2, 0
        for name, weld in self.welds.items():
            own, failed = self.followed(name, tuple(rows.get(name, ())))
            logs, sums = logs + own, sums + weld.failure.collapse_probability * failed
        chances = np.exp(logs - logs.max(axis=1, keepdims=True))
        return (chances * sums).sum(axis=1) / chances.sum(axis=1)

    def cracks(self, name, chosen) -> Cracks:
        particles, picks = self.picks[name]
        own, picks = copy(particles), picks[chosen]
        for key in ("sizes", "rates", "hiding", "drive"):
            setattr(own, key, getattr(particles, key)[picks])
        own.found = {key: found[picks] for key, found in particles.found.items()}
        return own

    def normals(self, chosen, width, *purpose):
        """A life has the same luck under any policy."""
        rng = np.random.default_rng([self.seed, *purpose])
        return rng.standard_normal((width, self.lives), np.float32)[:, chosen]


class Books:
    """What the ``chosen`` lives cost under a policy, by term, and their ``spending[year]``.

    The policy's ``work(year)`` gives by id and name the lives that get each repair of that year,
    and each inspection of the next. It is then told the outcomes' numbers, in the same form.
    """

    def __init__(self, structure, chosen, policy):
        case, count = structure.case, len(chosen)
        self.costs = defaultdict(lambda: np.zeros(count))
        self.surprises = defaultdict(lambda: np.zeros(count))
        self.spending = np.zeros((case.horizon + 1, count))
        self.called = defaultdict(lambda: np.zeros(count, bool))
        self._worth = case.discount ** (np.arange(case.horizon + 1) + 1.0 - structure.today)
        cracks = {name: structure.cracks(name, chosen) for name in structure.welds}
        for year in range(structure.today, case.horizon):
            work, findings = policy.work(year), defaultdict(dict)
            for number, (name, weld) in enumerate(structure.welds.items()):
                own, todo, resting = cracks[name], work.get(name, {}), np.zeros(count, bool)
                for action in (action for action in weld.repairs if action in todo):
                    self._pay("repair", weld.repairs[action], year, todo[action])
                    fresh = structure.normals(chosen, 4, year, number)
                    resting |= own.repair(action, todo[action], fresh)[1]
                before = own.failed
                own.grow(resting)
                self.costs["risk"] += self._worth[year] * weld.failure.cost * (own.failed & ~before)
                at_stake = (case.structure.collapse.cost or 0) * weld.failure.collapse_probability
                self.costs["collapse"] += self._worth[year] * at_stake * own.failed
                for place, (action, technique) in enumerate(weld.inspections.items(), start=1):
                    if action in todo:
                        self._pay("inspection", technique, year + 1, todo[action])
                        luck = structure.normals(chosen, 2, year, number, place)
                        findings[name][action], surprise = own.inspect(action, todo[action], luck)
                        self.surprises[action] += self._worth[year] * surprise
            policy.tell(year, findings)
        # Today's inspections have called their campaigns already.
        held = {
            structure.welds[name].inspections[action].campaign
            for name, rows in structure.log.items()
            for year, action, _ in rows
            if year == structure.today and action in case.inspections
        }
        for (year, kind), is_called in self.called.items():
            cost = case.structure.campaigns[kind].cost if kind else case.structure.campaign_cost
            paid = cost * is_called * (year > structure.today or kind not in held)
            self.spending[year] += paid
            self.costs["campaign"] += self._worth[year] * paid

    @classmethod
    def of_all(cls, batches):
        """The books of several batches of lives as one, in their order."""
        whole = copy(batches[0])
        whole.spending = np.hstack([one.spending for one in batches])
        for name in ("costs", "surprises", "called"):
            tables = [getattr(one, name) for one in batches]
            keys = dict.fromkeys(key for table in tables for key in table)
            setattr(whole, name, {key: np.hstack([one[key] for one in tables]) for key in keys})
        return whole

    @property
    def total(self):
        return sum(self.costs.values())

    def _pay(self, term, work, year, lives):
        self.costs[term] += self._worth[year] * work.cost * lives
        self.spending[year] += work.cost * lives
        self.called[year, work.campaign] |= lives


class Planned:
    """A plan in so many lives. It keeps the ``rows[life][id]`` of each, and by ``[year][life]``
    the probability of collapse that the plan ``claims``. Lives with one history share a state.
    """

    def __init__(self, plan, structure, lives):
        self.plan, self.welds, self.lives = plan, structure.welds, lives
        self.branches = [(plan.start(), list(range(lives)))]
        self.rows, self.claims = [defaultdict(list) for _ in range(lives)], []

    def work(self, year):
        work = defaultdict(lambda: defaultdict(lambda: np.zeros(self.lives, bool)))
        self.decided = [self.plan.decide(state) for state, _ in self.branches]
        self.claims.append(np.zeros(self.lives))
        for (state, lives), actions in zip(self.branches, self.decided, strict=True):
            self.claims[-1][lives] = state.collapse_probability(actions)
            for name, action in actions.items():
                for part in action.split("+"):
                    work[name][part][lives] = True
        return work

    def tell(self, year, findings):
        branches = []
        for (state, lives), actions in zip(self.branches, self.decided, strict=True):
            alike = defaultdict(list)
            for life in lives:
                alike[self._note(year, life, actions, findings)].append(life)
            for seen, some in alike.items():
                told = {name: dict(own) if len(own) > 1 else own[0][1] for name, own in seen}
                branches.append((self.plan.update(state, actions, told), some))
        self.branches = branches

    def _note(self, year, life, actions, findings):
        seen = []
        for name, action in actions.items():
            techniques, parts = self.welds[name].inspections, action.split("+")
            own = [
                (p, techniques[p].outcomes[findings[name][p][life]])
                for p in parts
                if p in techniques
            ]
            self.rows[life][name] += [
                (year, part, None) for part in parts if part not in techniques
            ]
            self.rows[life][name] += [(year + 1, *one) for one in own]
            seen += [(name, tuple(own))] if own else []
        return tuple(seen)


def with_no_finding(plan, structure):
    """One life in which nothing new is found. A crack that stays found reads as it last did."""
    policy = Planned(plan, structure, 1)
    for year in range(structure.today, structure.case.horizon):
        findings = defaultdict(dict)
        for name, todo in policy.work(year).items():
            weld = structure.welds[name]
            rows = (
                [] if todo.keys() & weld.repairs else [*structure.log[name], *policy.rows[0][name]]
            )
            for action in todo.keys() & weld.inspections:
                findings[name][action] = [last_outcome(weld, rows, action)]
        policy.tell(year, findings)
    return policy


def last_outcome(weld, rows, technique):
    """Its number, since the last repair."""
    outcome, keys = 0, weld.inspections[technique]
    for _, action, finding in rows:
        if action in weld.repairs:
            outcome = 0
        elif action == technique and isinstance(finding, float):
            outcome = 1 + int(np.searchsorted(keys.thresholds, finding))
        elif action == technique:
            outcome = keys.outcomes.index(finding)
    return outcome


class Programme:
    """Fixed inspections, after which what is found is mended if it is small, or else if it is
    large. That is near enough to a plan to predict its cost, and costs nothing to decide.
    """

    def __init__(self, structure, rows, lives):
        self.welds, self.rows, self.all = structure.welds, rows, np.ones(lives, bool)
        self.findings = {}

    def work(self, year):
        work = defaultdict(dict)
        for name, rows in self.rows.items():
            work[name] = {action: self.all for y, action, seen in rows if seen and y == year + 1}
        for name, found in self.findings.items():
            weld = self.welds[name]
            worst = [n == len(weld.inspections[a].outcomes) - 1 for a, n in found.items()]
            small = [(n == 2) & bool(weld.inspections[a].thresholds) for a, n in found.items()]
            for action, repair in weld.repairs.items():
                if (lives := np.any(small if repair.up_to else worst, axis=0)).any():
                    work[name][action] = lives
        return work

    def tell(self, year, findings):
        self.findings = findings
