"""The three tables of Morato and others (2022), worked out from the physics, beside theirs.

    python examples/reproduce_paper.py            # about ten minutes
    python examples/reproduce_paper.py --quick    # seconds: few paths, so rough figures

The tables are printed as Markdown, and --figures FOLDER draws the paper's figures as well.
docs/paper.md holds a full run, and explains the differences.
"""

import argparse
import math
from dataclasses import dataclass, replace
from pathlib import Path

import dbnpomdp as dp
from dbnpomdp.maintenance import Rule, compare, load_case, study_discretisation

LIFE = 30
NOTHING_FOUND = {18: ("nde", "no-detection"), 25: ("nde", "no-detection")}
# Costs on tables learned from ten million paths differ by up to this share from seed to seed.
LEARNING_NOISE = 0.003


@dataclass(frozen=True)
class Effort:
    samples: int
    solving: dict
    beliefs: int
    seed: int
    quick: bool


def rate(sizes):
    return {"kind": "rate", "damage_states": sizes, "smallest_size": 1e-4}


def parametric(rates, sizes):
    states = {"parameter_states": rates, "damage_states": sizes}
    return {"kind": "parametric", "smallest_size": 0.1, **states}


def every(years):
    """The paper's inspections see year k * interval - 1."""
    return {"every": years, "first": years - 1}


def above(probability):
    return {"annual_probability": probability}


def print_row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def print_head(title, *columns):
    print(f"\n### {title}\n")
    print_row(*columns)
    print_row(*["---"] * len(columns))


def discretisation_table(case, effort):
    published = {
        "rate, 15 sizes": (rate(15), 8.6e-3),
        "rate, 30 sizes": (rate(30), 2.1e-4),
        "parametric, 50 K, 40 sizes": (parametric(50, 40), 7.1e-2),
        "parametric, 50 K, 80 sizes": (parametric(50, 80), 7.2e-3),
        "parametric, 50 K, 160 sizes": (parametric(50, 160), 3.4e-3),
        "parametric, 100 K, 80 sizes": (parametric(100, 80), 2.5e-3),
        "parametric, 100 K, 160 sizes": (parametric(100, 160), 4.3e-4),
    }
    if effort.quick:
        published = dict(list(published.items())[1:3])
    networks = {name: keys for name, (keys, _) in published.items()}
    for name, keys in list(networks.items()):
        if keys["kind"] == "parametric":
            networks[f"{name}, uniform"] = {**keys, "counting": "uniform"}
    study = study_discretisation(
        case, networks, findings=NOTHING_FOUND, samples=effort.samples, seed=effort.seed
    )
    found = {network.name: network for network in study.networks}
    print_head("Discretisation error", "network", "states", "paper", "ours", "uniform in cells")
    for name, (_, paper) in published.items():
        uniform = found.get(f"{name}, uniform")
        errors = (f"{paper:.1e}", f"{found[name].error:.1e}")
        print_row(
            name, f"{found[name].states:,}", *errors, f"{uniform.error:.1e}" if uniform else ""
        )
    print(f"\nThe sampling of the reference adds about {study.noise:.0e} to each error.")
    return study


class Experiment:
    """One set of costs. Each method prints a row, given the paper's cost and its half width."""

    def __init__(self, title, case, tables, effort):
        self.case, self.effort, self.model = case, effort, case.model(tables)
        self.plans, self.comparison = {}, None
        print_head(title, "policy", "paper", "ours", "difference", "note")

    def optimal(self, **papers):
        """Our default search against the paper's best, and then each search against its own."""
        for method, paper in {"auto": min(papers.values()), **papers}.items():
            plan = self.plans[method] = self.model.solve(
                check=False, method=method, **self.effort.solving
            )
            self._row(f"optimal, {method}", paper, 0, plan.value, 0, f"optimum ≥ {plan.lower:.2f}")

    def endless(self, label, paper, half_width, network=None):
        changes = {f"network.{key}": value for key, value in (network or {}).items()}
        case = self.case.replace({"horizon": "infinite", "network.oldest_age": LIFE, **changes})
        pomdp = case.pomdp(None if network else self.model.tables)
        solution = dp.solve(pomdp, **self.effort.solving)
        found = dp.evaluate(pomdp, solution.policy, horizon=LIFE, max_beliefs=self.effort.beliefs)
        label = f"infinite horizon, {label}, run for {LIFE} years"
        note = f"for ever: {solution.lower:.2f} to {solution.upper:.2f}"
        self._row(label, paper, half_width, found.mean, found.ci95, note)

    def single_branch(self, label, schedule, paper):
        rule = Rule(self.model, "nde", **schedule, until=LIFE - 2, repair="replace")
        self._row(f"single branch, {label}", paper, 0, rule.single_branch_cost(), 0)

    def rule(self, label, paper, half_width, inspection="nde", **keywords):
        if inspection and "on_outcome" not in keywords:
            keywords["repair"] = "replace"
        rule = Rule(self.model, inspection, **keywords)
        found = dp.evaluate(self.model.pomdp, rule, max_beliefs=self.effort.beliefs)
        self._row(label, paper, half_width, found.mean, found.ci95)

    def best_rule(self):
        if not self.effort.quick:
            self.comparison = compare(self.plans["auto"])
            best = self.comparison.best_rule
            print_row("our best rule", "", _figure(best.cost, best.ci95), "", best.description)

    def _row(self, label, paper, half_width, ours, ci95, note=""):
        learning = paper * LEARNING_NOISE * math.sqrt(1e7 / self.effort.samples)
        # The last figure stands for the paper's rounding.
        margin = math.hypot(half_width, ci95, learning) + 0.005
        verdict = "agrees" if abs(ours - paper) <= margin else "lower" if ours < paper else "higher"
        difference = f"{ours / paper - 1:+z.1%}, {verdict}"
        print_row(label, _figure(paper, half_width), _figure(ours, ci95), difference, note)


def _figure(cost, half_width):
    return f"{cost:.2f} ± {half_width:.2f}" if half_width >= 0.005 else f"{cost:.2f}"


def traditional(case, tables, costs, effort):
    keys = ("inspections.nde.cost", "repairs.replace.cost", "failure.cost")
    title = f"Traditional setting, costs {' / '.join(map(str, costs))}"
    return Experiment(title, case.replace(dict(zip(keys, costs, strict=True))), tables, effort)


def traditional_tables(case, tables, effort):
    run = traditional(case, tables, (5, 100, 10000), effort)
    run.optimal(sarsop=58.35)
    run.single_branch("every 4 years", every(4), 69.17)
    run.single_branch("threshold 3e-4", above(3e-4), 65.62)
    run.endless("rate", 60.23, 0.76)
    run.rule("every 4 years", 69.02, 0.83, **every(4))
    run.rule("threshold 3e-4", 64.81, 0.75, **above(3e-4))
    run.best_rule()

    run = traditional(case, tables, (1, 10, 100), effort)
    run.optimal(sarsop=2.25)
    run.endless("rate", 2.50, 0.02)
    run.rule("no inspections (four rows of the paper)", 2.25, 0, inspection=None)
    run.best_rule()

    run = traditional(case, tables, (1, 50, 1000), effort)
    run.optimal(sarsop=12.45, frtdp=12.45, perseus=12.96)
    run.single_branch("every 11 years", every(11), 17.06)
    run.single_branch("threshold 1e-3", above(1e-3), 16.69)
    run.endless("rate", 12.99, 0.24)
    grid = parametric(12, 15) if effort.quick else parametric(100, 160)
    run.endless("parametric", 13.08, 0.23, grid)
    run.rule("every 11 years", 16.28, 0.19, **every(11))
    run.rule("threshold 1.5e-3", 16.43, 0.20, **above(1.5e-3))
    run.rule("every 5 years, two detections", 14.17, 0.26, **every(5), detections=2)
    run.rule("threshold 8e-4, two detections", 13.29, 0.23, **above(8e-4), detections=2)
    run.best_rule()
    return run


def detailed_table(case, tables, effort):
    worst = {"inspection": "graded", "on_outcome": {"extensive": "replace"}}
    failure = {"inspection": "graded", "failure_probability": 2.2e-2}
    size = {"inspection": "graded", "expected_size": 4}
    run = Experiment("Detailed setting", case, tables, effort)
    run.optimal(sarsop=12.26, frtdp=12.30)
    run.rule("nde every 11 years", 16.23, 0.19, **every(11))
    run.rule("graded every 11 years", 18.08, 0.31, **every(11), **worst)
    run.rule("nde, threshold 1.5e-3", 16.40, 0.20, **above(1.5e-3))
    run.rule("graded, threshold 1.1e-3", 15.55, 0.21, **above(1.1e-3), **worst)
    run.rule("graded, threshold 5e-4, repair at 2.2e-2", 13.88, 0.29, **above(5e-4), **failure)
    run.rule("graded, threshold 1e-3, repair at 4 mm", 13.66, 0.24, **above(1e-3), **size)
    run.best_rule()
    return run


def draw_figures(folder, study, simple, detailed):
    plots, plan = dp.plots, simple.plans["auto"]
    rule = Rule(plan.model, "nde", **above(1.5e-3), repair="replace")
    theirs = [net for net in study.networks if net.kind == "rate" or net.name.endswith("uniform")]
    detection = dict.fromkeys(plan.inspection_years()[1:2], "detection")
    figures = {
        "discretisation": plots.plot_discretisation(replace(study, networks=tuple(theirs))),
        "realisation-plan": plots.plot_realisation(plan),
        "realisation-plan-detection": plots.plot_realisation(plan, findings=detection),
        "realisation-rule": plots.plot_realisation(plan, rule=rule),
        "detection": plots.plot_detection(simple.case),
        "indications": plots.plot_indications(detailed.case, "graded"),
    }
    for name, run in (("traditional", simple), ("detailed", detailed)):
        comparison = run.comparison or compare(run.plans["auto"], quick=True)
        solutions = {method: plan.solution for method, plan in run.plans.items()}
        classic = (row for row in comparison.rules if row.name.endswith("one detection"))
        rules = {row.name: row.cost for row in (comparison.best_rule, next(classic))}
        figures[f"bounds-{name}"] = plots.plot_bounds(solutions, rules=rules)
        figures[f"actions-{name}"] = plots.plot_actions(comparison)
    for name, axes in figures.items():
        plots.save_figure(axes, folder / f"{name}.png")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="a rough run of some seconds")
    parser.add_argument("--time-limit", type=float, default=30, help="seconds for each solve")
    parser.add_argument("--seed", type=int, default=0, help="of the sampled crack paths")
    parser.add_argument("--figures", type=Path, metavar="FOLDER", help="draw the figures there")
    options = parser.parse_args()
    if options.figures:
        options.figures.mkdir(parents=True, exist_ok=True)
    solving = {"time_limit": options.time_limit, "gap": 0.005}
    effort = Effort(10_000_000, solving, 20_000, options.seed, quick=False)
    if options.quick:
        effort = Effort(50_000, {"max_iterations": 20}, 40, options.seed, quick=True)

    sampling = {"network.samples": effort.samples, "network.seed": effort.seed}
    case = load_case("fatigue-paper").replace(sampling)
    study = discretisation_table(case, effort)
    tables = case.learn()
    simple = traditional_tables(case, tables, effort)
    detailed = detailed_table(load_case("fatigue-detailed").replace(sampling), tables, effort)
    if options.figures:
        draw_figures(options.figures, study, simple, detailed)


if __name__ == "__main__":
    main()
