"""A structure's work in all the years ahead, with its reasons, and the years that led to it."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from dbnpomdp.cases.actions import Action
from dbnpomdp.cases.members import structure_of
from dbnpomdp.phrases import dated
from dbnpomdp.planning.by_year import ByYear
from dbnpomdp.planning.course import Course, Step, best_plausible, follow, nothing_found
from dbnpomdp.planning.decision import Choice
from dbnpomdp.planning.structure.plan import StructurePlan
from dbnpomdp.pomdp.system import Reason
from dbnpomdp.records.entries import Entry
from dbnpomdp.records.reach import futile_repairs
from dbnpomdp.records.replay import Past, years_of
from dbnpomdp.records.spending import campaign_of, price
from dbnpomdp.records.state import State
from dbnpomdp.service.work_list import WorkItem, WorkList
from dbnpomdp.settings import digest
from dbnpomdp.wording.work_list import history

_FEWEST_STEPS, _MOST_STEPS = 3, 8
_MOST_EXAMPLES, _LEAST_CHANCE = 8, 1e-9


class Job(NamedTuple):
    """One inspection or repair. The ``item`` has the facts of the ``step`` that chooses it.

    ``findings`` are the log's last, and any earlier repair of the programme.
    """

    entry: Entry
    campaign: str | None
    cost: float
    step: int
    item: WorkItem
    findings: str


class SurveyDates(NamedTuple):
    """The years of the ``last`` in the log, of the next that is ``due``, and of the ``planned``."""

    name: str
    every: int
    last: int | None
    due: int | None
    planned: int | None


class Example(NamedTuple):
    """One inspection of the programme with another ``outcome``, and the ``steps`` after it."""

    component: int
    inspection: str
    outcome: str
    chance: float
    steps: list[Step]


def course_shown(plan: StructurePlan) -> Course:
    """That of the plan's own description."""
    return plan.by_year.course if plan.by_year.has_demands else plan.likeliest_course


@dataclass(frozen=True, eq=False, repr=False)
class Programme:
    plan: StructurePlan

    @cached_property
    def figures(self) -> ByYear:
        figures, course = self.plan.by_year, course_shown(self.plan)
        return figures if course is figures.course else replace(figures, course=course)

    @property
    def is_quiet(self) -> bool:
        """Whether nothing new is found on its course. If not, that is the likeliest one."""
        return self.figures.course is self.plan.course_with_no_finding

    @cached_property
    def jobs(self) -> list[Job]:
        """By year and campaign, with each year's repairs first."""
        model, course, jobs = self.plan.model, self.figures.course, []
        rows = {(row.year, row.component, row.action): row for row in course.entries}
        findings = list(self.last_findings)
        for state, actions in zip(self._states, course.actions, strict=True):
            if not actions.any():
                continue
            known = [
                row for row in course.entries if row.year + (row.kind == "repair") <= state.step
            ]
            past = Past(state, (*model.log, *known), {})
            for item in WorkList(self.plan, past, Choice(self.plan.decision(state), None)).items:
                one, action = item.component, item.action
                work = [(state.step, action.repair)] if action.repair else []
                for year, name in work + [(state.step + 1, name) for name in action.inspections]:
                    row, kind = rows[year, one, name], campaign_of(model, one, name)
                    facts = state.step, _part(item, name), findings[one]
                    jobs.append(Job(row, kind, price(model, row), *facts))
                    if row.kind == "repair":
                        when = dated([year], model.case.in_service)
                        findings[one] += f" The programme repairs it with {name} in {when}."
        return sorted(jobs, key=lambda job: (job.entry.year, job.campaign or "", -job.step))

    @cached_property
    def last_findings(self) -> list[str]:
        """For each component, what the log holds that still counts."""
        model, rows = self.plan.model, defaultdict(list)
        for entry in sorted(model.log, key=lambda e: (e.year, e.kind != "inspection")):
            rows[entry.component].append(entry)
        each = (history(tuple(rows[one]), model.case_of(one)) for one in range(len(model)))
        return [". ".join(sentences) + "." for sentences in each]

    @cached_property
    def surveys(self) -> dict[SurveyDates, list[int]]:
        """The components that have the same dates."""
        model, alike = self.plan.model, defaultdict(list)
        held = sorted(model.log, key=lambda entry: entry.year)
        last = {(e.component, e.action): e.year for e in held if e.kind == "inspection"}
        first = {(e.component, e.action): e.year for e in reversed(self.figures.course.entries)}
        for name, years in self.plan.start().surveys_due().items():
            for one, year in enumerate(years.tolist()):
                if every := model.case_of(one).inspections[name].at_least_every:
                    due = int(year) if math.isfinite(year) else None
                    dates = last.get((one, name)), due, first.get((one, name))
                    alike[SurveyDates(name, every, *dates)].append(one)
        return dict(sorted(alike.items(), key=lambda row: (row[0].due or math.inf, -len(row[1]))))

    @cached_property
    def past_collapse(self) -> list[float]:
        """For each year before the plan, given the findings up to that year."""
        model, figures = self.plan.model, []
        futile = futile_repairs(model.case_of, model.log)
        for year in years_of(model.new_state(), model.log, model.first_year - 1):
            done = model.no_codes()
            for entry in (one for one in year.repairs if one not in futile):
                done[entry.component] = model.code(repair=entry.action)
            figures.append(year.after.collapse(done))
        return figures

    @cached_property
    def collapse_left_alone(self) -> list[float]:
        """For each year of the plan, with no further inspection or repair."""
        idle = self.plan.model.no_codes()
        steps = follow(self.plan.start(), lambda _: idle, nothing_found)
        return [step.state.collapse(idle) for step, _ in steps]

    @cached_property
    def examples(self) -> list[Example]:
        """For each technique, the other outcomes of its first use on the weightiest component."""
        names = self.plan.case.inspections
        most = max(_MOST_EXAMPLES // max(len(names), 1), 1)
        return [one for name in names for one in islice(self._examples(name), most)]

    def _examples(self, name: str) -> Iterator[Example]:
        model, course = self.plan.model, self.figures.course
        is_used = np.array([name in one.inspections for one in model.actions])[course.actions[:-1]]
        if not is_used.any():
            return
        step = int(is_used.any(axis=1).argmax())
        state, actions, usual = self._states[step], course.actions[step], course.outcomes[step]
        weights = state.collapse_shares() if self.figures.has_collapse else state.hazards()
        one = int(np.where(is_used[step], weights, -1).argmax())
        case, inspection = model.case_of(one), model.actions[actions[one]].inspection or name
        outcomes = case.outcomes_of(inspection)
        chances = state.outcome_probabilities(actions)[one, : len(outcomes)]
        own = np.asarray(case.parted(inspection, np.arange(len(outcomes)))[name])
        for code in range(own[usual[one]] + 1, own.max() + 1):
            found = usual.copy()
            found[one] = (chances * (own == code)).argmax()
            if own[found[one]] == code and (chance := float(chances[found[one]])) > _LEAST_CHANCE:
                later = follow(state.stepped(actions, found)[0], self.plan.advised, best_plausible)
                yield Example(
                    one, inspection, outcomes[found[one]], chance, _until_work(later, one)
                )

    @cached_property
    def groups(self) -> list[str]:
        """For each component the name of its group, if it has one."""
        system = self.plan.model.system
        names = [*(group.name or "all" for group in system.groups), ""]
        return [names[place] for place in system.group_of]

    @cached_property
    def fingerprints(self) -> dict[str, str]:
        """Of what the inputs say, so a file's name, format and spare columns do not count."""
        model = self.plan.model
        cases = {key: case.fingerprint() for key, case in {id(c): c for c in model.members}.items()}
        members = [cases[id(case)] for case in model.members]
        counted = structure_of(model.case).model_copy(update={"components": len(model)})
        contents = {
            "case": model.case.model_copy(update={"structure": counted}).fingerprint(),
            "register": digest([model.ids, members, self.groups, model.offsets.tolist()]),
            "log": digest(sorted(digest([model.ids[e.component], *e.fact]) for e in model.log)),
        }
        return {name: text[:16] for name, text in contents.items()}

    @cached_property
    def _states(self) -> list[State]:
        return list(self.figures.states())


def _until_work(course: Iterator[tuple[Step, float]], component: int) -> list[Step]:
    """A few steps, and more until the component gets any work."""
    steps: list[Step] = []
    for step, _ in islice(course, _MOST_STEPS):
        steps.append(step)
        if len(steps) >= _FEWEST_STEPS and any(one.actions[component] for one in steps):
            break
    return steps


def _part(item: WorkItem, name: str) -> WorkItem:
    """Of joined work, a survey is there for its own sake, and the rest has the other reasons."""
    if item.action.name == name:
        return item
    others = {item.action.repair, *item.action.inspections} - {None, *item.surveys_due}
    if name not in item.surveys_due:
        is_repair = name == item.action.repair
        return item._replace(surveys_due={}, is_precaution=item.is_precaution and is_repair)
    survey = item._replace(action=Action(name, name, None), is_precaution=False)
    survey = survey._replace(surveys_due={name: item.surveys_due[name]}, is_measured_again=False)
    is_due = others and Reason.SURVEY in item.reasons
    return survey._replace(reasons=Reason.SURVEY) if is_due else survey
