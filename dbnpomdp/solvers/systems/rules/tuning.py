"""The best rule of each family, by coordinate search on common random numbers.

The best families are then tuned again, on more episodes and fresh ones.
"""

import math
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np

from dbnpomdp.pomdp.system import Beliefs, SystemModel
from dbnpomdp.pomdp.system.beliefs import CHAIN
from dbnpomdp.solvers.systems.classes import ComponentClasses
from dbnpomdp.solvers.systems.evaluation import TUNING_RULES, Evaluator
from dbnpomdp.solvers.systems.reduction import with_coarse_factor, with_representatives
from dbnpomdp.solvers.systems.rules.racing import LEAST_BATCH, Race
from dbnpomdp.solvers.systems.rules.rule import MONEY, RANKS, WORST_BY, HeuristicRule
from dbnpomdp.solvers.systems.rules.worst_first import (
    WORST_FIRST,
    first_guesses,
    like_by_condition,
    variations,
)

# The family in which only the limits call a campaign, as design codes have it.
CODES_RULE = "the codes' rule"
# Those that share out a limit on a sum. They differ in what calls a campaign.
SHARED, _SHARED_NEAR, _SHARED_PERIODIC = (
    f"shared limit{timing}" for timing in ("", ", when it is near", ", at intervals")
)
_TIMINGS = ("intervals", "threshold")

# Amounts of money move by these factors: first in strides, and on more episodes in steps.
STRIDE, _STEP = 1.6, 1.25
_MOST_PASSES = 4
# The terms that set a family apart, and all that say how much is done.
_OWN_TERMS = ("every", "threshold", "worst", "above", "repair_above", "allowance", "near")
AMOUNTS = (*_OWN_TERMS, "ahead")
# From the likeliest. The search then moves among those between.
_INTERVALS = (6, 10, 4, 15, 2, 30, 45)
_SCALES = (1, 4, 1 / 4, 16, 1 / 16)
# A step's risk that calls for a repair, in shares of its cost, from the likeliest.
_OF_A_REPAIR = (1 / 4, 1 / 12, 1, 1 / 40, 4)
# These two terms help each other, so they move together.
_RESPONSES: list[dict[str, Any]] = [
    {"detections": detections, "wait": wait} for detections in (1, 2) for wait in (False, True)
]
_SHARES = (0.5, 0.7, 0.85, 1.0)
# Most components use little of their share of a limit, so the shares may add up to more than it.
_ALLOWANCES = (3, 1, 8)
_POWERS, _EARLY = (0.0, 0.25, 0.5), (0, 2, 4)
# So many of the best families are tuned again, on so many times the episodes of a full search. A
# quick search takes one, on as many: the last gains are each too small to show on fewer.
_FINALISTS, _MORE_EPISODES = 2, 4
# A finalist costs at most this share more than the best. One past the second is tuned no further.
_NEAR_THE_BEST, _FAR_BEHIND = 0.05, 0.1
# Rules are tuned on so many components in all episodes: the more there are, the less the noise.
_COMPONENTS, _QUICK_COMPONENTS = 16_000, 5_000
_FEWEST_EPISODES, _MOST_EPISODES = 40, 3_000
_FEWEST_BY_CONDITION = 6  # where no rare failure makes the cost
# Fewer where a belief holds more numbers than this.
_NUMBERS_IN_A_BELIEF = 400


def improved(
    race: Race, rule: HeuristicRule, factor: float, passes: int, terms: Container[str] | None = None
) -> HeuristicRule:
    """By coordinate search, in these ``terms`` or in all."""
    start = race.evaluator.start
    for _ in range(passes):
        at_first = rule
        for name in _free_terms(rule, start.model):
            while terms is None or name in terms:
                before, rule = rule, race.best([rule, *_moves(rule, name, start, factor)])
                if rule == before:
                    break
        if rule == at_first:
            break
    return rule


def represented(start: Beliefs, kinds: int) -> Beliefs:
    """With about so many kinds at most, and only their chains. A kind's members share beliefs."""
    if (fewer := with_representatives(start, ComponentClasses.of(start.model), kinds)) is start:
        return start
    used, chain_of = np.unique(fewer.model.chain_of, return_inverse=True)
    fewer.rows.labels[:, CHAIN] = np.searchsorted(used, fewer.rows.labels[:, CHAIN])
    chains = tuple(fewer.model.chains[number] for number in used)
    return replace(
        fewer, model=replace(fewer.model, chains=chains, chain_of=chain_of.astype(np.int32))
    )


def episodes_for_tuning(model: SystemModel, quick: bool, by_condition: bool = False) -> int:
    components = _QUICK_COMPONENTS if quick else _COMPONENTS
    shrinking = min(_NUMBERS_IN_A_BELIEF / (model.kernel.width * len(model.factor)), 1) ** 0.5
    fewest = _FEWEST_BY_CONDITION if by_condition else _FEWEST_EPISODES
    return min(max(int(components * shrinking / len(model)), fewest), _MOST_EPISODES)


@dataclass(eq=False)
class Search:
    """``winners`` has each family's best rule so far, also after the evaluator's clock has stopped.

    ``plan_cost`` only sets the scale of the first guesses. The ``tilt`` suits the best rule.
    """

    evaluator: Evaluator
    plan_cost: float
    quick: bool
    winners: dict[str, HeuristicRule] = field(default_factory=dict)
    costs: dict[str, float] = field(default_factory=dict)
    tilt: float = 1.0

    def run(self, progress: Callable[[float], None]) -> None:
        model, quick = self.evaluator.model, self.quick
        if not model.actions.inspections or not model.actions.repairs:
            return
        episodes = episodes_for_tuning(model, quick)
        tasks = model.limits.exist + ((6 if quick else 12) if model.has_system_limit else 9)
        evaluator = replace(self.evaluator, start=with_coarse_factor(self.evaluator.start))
        batches = 1 + (episodes * len(model) >= 2 * LEAST_BATCH)
        race = Race(evaluator, evaluator.environments(episodes, (TUNING_RULES, 0), batches))
        for family, heats in self._families(race):
            self._tune(race, family, heats)
            progress(len(self.winners) / tasks)
        finalists = self._finalists(race)[: 1 if quick else _FINALISTS]
        # The episodes that chose the finalists flatter them, and would turn better rules away.
        more = _MORE_EPISODES * episodes_for_tuning(model, False)
        fresh = evaluator.environments(more, (TUNING_RULES, 1), _MORE_EPISODES * batches)
        race = Race(evaluator, fresh, race)
        terms: Sequence[str] = _OWN_TERMS
        if model.has_system_limit:
            # Few episodes seldom show how often a rule passes the limit.
            finalists = sorted(self.ranked[:3], key=lambda name: race.cost(self.winners[name]))
            finalists = finalists[: 1 if quick else _FINALISTS]
            terms = AMOUNTS
        for family in finalists:
            race.leader = self.winners[family]
            try:
                race.best([race.leader, *self._with_other_choices(family)])
                improved(race, race.leader, _STEP, _MOST_PASSES, terms if quick else None)
            finally:
                self.winners[family] = race.leader
        self.tilt = race.tilt_for(self.winners[finalists[0]])

    def run_by_condition(self, progress: Callable[[float], None]) -> None:
        """The families of ``worst_first``, in place of those that look for cracks."""
        evaluator, model = self.evaluator, self.evaluator.model
        episodes = episodes_for_tuning(model, self.quick, by_condition=True)
        race, names = (
            Race(evaluator, evaluator.environments(episodes, (TUNING_RULES, 0), 2)),
            techniques(model),
        )
        for by in WORST_BY[not names :] if model.actions.repairs else ():
            family, race.leader = f"{WORST_FIRST}, by {by}", None
            if not (guesses := first_guesses(model, by, names)):
                continue
            # Should time run out, the second is then as good as the first.
            guesses = [*(like_by_condition(model, one) for one in self.winners.values()), *guesses]
            self.winners[family] = guesses[0]
            try:
                rule, tried = race.best(guesses), None
                while rule != tried:
                    tried, heats = rule, variations(model, rule, names)
                    rule = next(
                        (n for heat in heats if (n := race.best([tried, *heat])) != tried), rule
                    )
            finally:
                self._take_leader(race, family)
            progress(len(self.winners) / len(WORST_BY))

    @property
    def ranked(self) -> list[str]:
        """The families, from the cheapest in the first pass."""
        return sorted(self.winners, key=lambda family: self.costs.get(family, math.inf))

    def _tune(self, race: Race, family: str, heats: Iterator[list[HeuristicRule]]) -> None:
        """A heat of guesses may depend on the winner of the one before, which runs in it too."""
        race.leader = None
        try:
            for guesses in heats:
                first = self.winners.get(family) or self.winners.setdefault(family, guesses[0])
                self.winners[family] = race.best([first, *guesses])
            rule = improved(race, self.winners[family], STRIDE, 1, _OWN_TERMS)
            if self._is_far_behind(race, rule):
                return
            # It began with the other terms of earlier winners, which were tuned for those.
            if any(race.act_alike(rule, self.winners[name]) for name in self.costs):
                return
            rule = improved(race, rule, STRIDE, 1, AMOUNTS)
            is_plain = family in (CODES_RULE, SHARED) or family.endswith(", all")
            bases = [self.winners[name] for name in self.costs if name.endswith(", all")]
            if is_plain or (
                not self.quick and (not bases or race.gains(rule, min(bases, key=race.cost)))
            ):
                improved(race, rule, STRIDE, 2 - self.quick)
        finally:
            self._take_leader(race, family)

    def _is_far_behind(self, race: Race, rule: HeuristicRule) -> bool:
        """Under a limit on a sum, the time goes to the families that may win."""
        least = min(self.costs.values(), default=math.inf)
        gap = _FAR_BEHIND * (2 - self.quick) * abs(least)
        return self.evaluator.model.has_system_limit and race.cost(rule) > least + gap

    def _take_leader(self, race: Race, family: str) -> None:
        if race.leader is not None:
            self.winners[family], self.costs[family] = race.leader, race.cost(race.leader)

    def _finalists(self, race: Race) -> list[str]:
        """The best, and any near it that does not act almost as a better one does."""
        chosen, least = self.ranked[:1], min(self.costs.values())
        for family in self.ranked[1:]:
            is_near = self.costs[family] - least < _NEAR_THE_BEST * abs(least)
            own = self.winners[family]
            if is_near and not any(race.act_alike(own, self.winners[one]) for one in chosen):
                chosen.append(family)
        return chosen

    def _with_other_choices(self, family: str) -> list[HeuristicRule]:
        """A rule that repairs by risk took its choice of components on few episodes."""
        if (rule := self.winners[family]).repair_above is None:
            return []
        timing = family.partition(",")[0]
        worst, at_risk = (self.winners[f"{timing}, {n}"] for n in ("the worst", "those at risk"))
        amounts = [_rounded(at_risk.above * STRIDE**n) for n in (2, 1, 0) if at_risk.above]
        return [
            replace(rule, worst=worst.worst, rank=worst.rank, above=worst.above),
            *(replace(rule, worst=None, above=amount) for amount in amounts),
        ]

    def _families(self, race: Race) -> Iterator[tuple[str, Iterator[list[HeuristicRule]]]]:
        """Each with its heats of first guesses. The plain ones come first, as time may run out."""
        model = self.evaluator.model
        inspection, repair = next(product(model.actions.inspections, model.actions.repairs))
        usual = HeuristicRule(inspection, repair=repair)
        if model.has_system_limit:
            # A small crack that is known from the start seldom deserves the dearest repair at once.
            waits = None if model.admissible[..., 1].all() else self._of_a_repair(_OF_A_REPAIR[0])
            usual = replace(usual, surcharge=self.surcharge, otherwise_above=waits)
            yield _SHARED_NEAR, self._shared_and_timed(_SHARED_NEAR, usual)
            yield SHARED, self._shared(usual)
            yield _SHARED_PERIODIC, self._shared_and_timed(_SHARED_PERIODIC, self.winners[SHARED])
            # The others start with the best technique and repairs.
            best = self.winners[self.ranked[0]]
            kept: Any = {
                n: getattr(best, n) for n in ("repair", "grade", "early", "otherwise_above")
            }
            usual = HeuristicRule(best.inspection, surcharge=self.surcharge, **kept)
        if model.limits.exist:
            choices = product((4, 8, 2), techniques(model))
            yield CODES_RULE, iter([[replace(usual, inspection=i, ahead=n) for n, i in choices]])
            usual = replace(usual, inspection=self.winners[CODES_RULE].inspection)
        if model.has_system_limit and self.quick:
            for family in ("intervals, the worst", "threshold, those at risk"):
                yield family, self._briefly(family, usual)
            return
        for timing in _TIMINGS:
            yield f"{timing}, all", self._of_all(timing, usual)
        for timing in _TIMINGS:
            fewer = sorted({math.ceil(len(model) / n) for n in (1.5, 3, 6, 12, 50)})[::-1]
            yield f"{timing}, the worst", self._of_some(timing, "worst", fewer)
            amounts = [_rounded(self._per_step * scale / len(model)) for scale in sorted(_SCALES)]
            yield f"{timing}, those at risk", self._of_some(timing, "above", amounts)
        for timing in _TIMINGS:
            yield f"{timing}, repair by risk", self._by_risk(timing)

    def _shared(self, usual: HeuristicRule) -> Iterator[list[HeuristicRule]]:
        usual = replace(usual, ahead=4)
        choices = product(_ALLOWANCES, self._with_each_technique(usual))
        yield [replace(one, allowance=times) for times, one in choices]
        # Larger shares last longer, so the two move together.
        best = self.winners[SHARED]
        allowances = [times * (best.allowance or 1) for times in (1, 2)]
        yield [replace(best, ahead=n, allowance=one) for n in (7, 2) for one in allowances]

    def _shared_and_timed(self, family: str, usual: HeuristicRule) -> Iterator[list[HeuristicRule]]:
        usual, start = replace(usual, lesser=None), self.evaluator.start
        # Where the sum times the campaigns, the shares only say who is inspected, and can be small.
        timings: list[dict[str, Any]] = [
            {"near": near, "ahead": n, "allowance": 1.0}
            for near, n in ((1.0, 8), (0.9, 8), (0.9, 4))
        ]
        if family == _SHARED_PERIODIC:
            usual, left = replace(usual, ahead=None), start.model.horizon - start.step
            timings = [one for n in (3, 5, 2) for one in periodic(min(n, left), start)]
        yield [replace(one, **when) for one in self._with_each_technique(usual) for when in timings]
        best = self.winners[family]
        yield [replace(best, allowance=_rounded((best.allowance or 1) * n)) for n in (0.5, 2)]

    def _with_each_technique(self, rule: HeuristicRule) -> list[HeuristicRule]:
        """The last first. A survey on some components alone would scatter the years of the rest."""
        model, rules = self.evaluator.model, []
        for name in techniques(model)[::-1]:
            surveys = model.demands.surveys
            is_survey = bool(surveys and surveys.makes[model.actions.index(name)].any())
            rules.append(replace(rule, inspection=name, grade=1, early=_EARLY[-1] * is_survey))
        return rules

    def _briefly(self, family: str, usual: HeuristicRule) -> Iterator[list[HeuristicRule]]:
        """Where importance differs, no rule that inspects all is a good first guess."""
        size, share = len(self.evaluator.model), self._per_step
        if family.startswith("intervals"):
            known = self.winners[_SHARED_PERIODIC]
            usual = replace(usual, every=known.every, first=known.first)
            yield [replace(usual, worst=math.ceil(size / n)) for n in (6, 3, 12)]
        else:
            scales = product((0.5, 0.8, 0.3), (1, 3))
            amounts = [(_rounded(share * a), _rounded(share * b / size)) for a, b in scales]
            yield [replace(usual, threshold=a, above=b) for a, b in amounts]

    def _of_all(self, timing: str, usual: HeuristicRule) -> Iterator[list[HeuristicRule]]:
        start, names = self.evaluator.start, techniques(self.evaluator.model)
        timings: list[dict[str, Any]] = [
            {"threshold": _rounded(self._per_step * s)} for s in _SCALES
        ]
        if timing == "intervals":
            lengths = dict.fromkeys(min(n, start.model.horizon - start.step) for n in _INTERVALS)
            timings = [one for every in lengths for one in periodic(every, start)]
        elif start.model.limits.exist:
            usual = replace(usual, ahead=max((start.model.horizon - start.step) // 5, 1))
        if codes := self.winners.get(CODES_RULE):
            # Where the limits decide the work, the best adds very little to the codes' rule.
            rarest = max(timings, key=lambda when: [*when.values()])
            yield [replace(codes, until=None, **rarest)]
        yield [replace(usual, **when) for when in timings]
        others = product([name for name in names if name != usual.inspection], timings[::2])
        yield [replace(usual, inspection=name, **when) for name, when in others]
        # To wait for a second detection suits campaigns that come more often.
        best = self.winners[f"{timing}, all"]
        yield [replace(one, **_RESPONSES[-1]) for one in (best, *_sooner(best))]

    def _of_some(
        self, timing: str, term: str, values: Sequence[Any]
    ) -> Iterator[list[HeuristicRule]]:
        usual = self.winners[f"{timing}, all"]
        # The ``values`` take in ever fewer components, which suits ever more campaigns.
        yield [replace(usual, **{term: x}) for x in values[:3]]
        for number, sooner in enumerate(_sooner(usual), start=1):
            yield [replace(sooner, **{term: x}) for x in values[number:][:3] or values[-1:]]

    def _by_risk(self, timing: str) -> Iterator[list[HeuristicRule]]:
        others = [self.winners[name] for name in self.ranked if name.startswith(timing)]
        others = [replace(one, detections=1, grade=1) for one in others]
        yield [replace(others[0], repair_above=self._of_a_repair(s)) for s in _OF_A_REPAIR]
        amount = self.winners[f"{timing}, repair by risk"].repair_above
        others.append(replace(others[0], wait=not others[0].wait))
        yield [replace(one, repair_above=amount) for one in others]

    def _of_a_repair(self, share: float) -> float:
        return _rounded(share * float(self.evaluator.model.work_costs[1].max(axis=2).mean()))

    @property
    def _per_step(self) -> float:
        model, start = self.evaluator.model, self.evaluator.start
        return self.plan_cost / sum(model.discount**n for n in range(model.horizon - start.step))

    @property
    def surcharge(self) -> float | None:
        """At this price, the whole limit costs in each step what the plan does."""
        limit = self.evaluator.model.demands.limit
        if limit is None or limit.limit == math.inf:
            return None
        return _rounded(abs(self._per_step) * limit.margin / limit.limit)


def techniques(model: SystemModel) -> list[str]:
    """Those that a rule chooses from. The shield joins any survey to them."""
    alone = [name for name, repair in model.actions.pairs if name and not repair]
    return [name for name in alone if not {*name.split("+")} & ({*alone} - {name})]


def periodic(every: int, start: Beliefs) -> list[dict[str, Any]]:
    """The timings at this interval. In service the first campaign may also come at once."""
    firsts = sorted({start.step + 1, start.step + every}) if start.step else []
    return [{"every": every, "first": first} for first in firsts] or [{"every": every}]


def _sooner(rule: HeuristicRule) -> list[HeuristicRule]:
    """With fewer components in each, campaigns pay more often."""
    if rule.every is None:
        return [replace(rule, threshold=_rounded((rule.threshold or 0) / 2))]
    lengths = sorted({(rule.every + 1) // 2, 1} - {rule.every}, reverse=True)
    return [replace(rule, every=every) for every in lengths]


def _free_terms(rule: HeuristicRule, model: SystemModel) -> list[str]:
    names = [name for name in _OWN_TERMS if getattr(rule, name) is not None]
    names += ["ahead"] * (model.limits.exist or rule.allowance is not None)
    names += ["share"] * model.limits.exist + ["power", "lesser"] * (rule.allowance is not None)
    names += ["early"] * bool(model.demands.surveys)
    if model.demands.exist and model.corrective and not model.admissible.all():
        names += ["otherwise_above"]
    names += ["surcharge"] * bool(rule.surcharge and rule.goes_by_risk)
    names += ["first", "until"] * ((rule.every, rule.threshold) != (None, None))
    names += ["inspection", "repair"] + ["rank"] * bool(rule.worst)
    return names + (["detections", "grade"] if rule.repair_above is None else ["wait"])


def _moves(rule: HeuristicRule, name: str, start: Beliefs, factor: float) -> list[HeuristicRule]:
    """The rules that differ from this one a little, in one term."""
    model, earliest = start.model, start.step + 1
    now, actions, horizon = getattr(rule, name), model.actions, model.horizon
    choices: dict[str, Sequence[Any]] = {
        "wait": (False, True),
        "inspection": [one for one in techniques(model) if one != rule.lesser],
        "lesser": [None, *(one for one in techniques(model) if one != rule.inspection)],
        "power": _POWERS,
        "early": _EARLY,
        "repair": list(actions.repairs),
        "rank": RANKS,
        "grade": range(1, actions.inspections[rule.inspection or ""]),
        "share": _SHARES,
    }
    if name == "detections":
        return [replace(rule, **response) for response in _RESPONSES]
    if name in choices:
        values = choices[name]
    elif name in ("worst", "ahead"):
        now, most = (now, len(model) - 1) if name == "worst" else (rule.lookahead, horizon)
        near = (min(round(now / factor), now - 1), max(round(now * factor), now + 1))
        # Costs are jagged in the years ahead, as those set the rhythm of the campaigns.
        values = [n for n in near + (now - 1, now + 1) * (name == "ahead") if 1 <= n <= most]
    elif name == "otherwise_above" and now is None:
        cost = float(model.work_costs[1].max(axis=2).mean())
        values = [_rounded(cost * share) for share in _OF_A_REPAIR[:3]]
    elif name == "near":
        values = [
            one for one in (now - 0.1, now - 0.05, now + 0.05, now + 0.1) if 0.01 < one < 1.01
        ]
        values = [round(one, 2) for one in values]
    elif name in (*MONEY, "allowance"):
        factor **= 1 + 2 * (name in ("surcharge", "otherwise_above"))  # they matter less
        values = [_rounded(now / factor), _rounded(now * factor)]
    elif name == "until":
        now, gap = now or horizon, rule.every or 2
        values = [t for t in (now - gap, now - 2 * gap, now + gap) if earliest <= t <= horizon]
    else:
        now = now or rule.every or earliest
        least = earliest if name == "first" else 1
        steps = (1, -1, 2, -2) if name != "first" or rule.every else (3, -3, 6)
        values = [now + step for step in steps if least <= now + step <= horizon]
    # A new inspection may have fewer grades.
    kept: dict[str, Any] = {"grade": 1} if name == "inspection" else {}
    moved = (replace(rule, **{name: value}, **kept) for value in values if value != now)
    return [one for one in moved if (one.first or one.every or 1) <= (one.until or horizon)]


def _rounded(amount: float) -> float:
    """Two digits, as a rule would be written."""
    return float(f"{amount:.2g}")
