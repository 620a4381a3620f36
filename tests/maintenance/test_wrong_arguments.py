"""As ``tests/test_wrong_arguments.py``, for the names of ``dbnpomdp.maintenance``."""

from itertools import count
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from dbnpomdp import maintenance as m
from dbnpomdp.errors import InputError
from tests.fitting.ratings.world import World
from tests.fitting.simulated_paths import cracks, wear
from tests.small_cases import (
    EDGES,
    INITIAL,
    TRANSITIONS,
    chain_paths,
    solved,
    tiny_case,
    tiny_ratings,
)
from tests.structures.small import QUICK as FEW_ROUNDS
from tests.structures.small import tiny_structure
from tests.wrong_arguments import (
    EMPTY,
    NUMBERS,
    WORDS,
    WRONG,
    Call,
    check_call,
    public_names,
)

QUICK = {"gap": 0.5, "time_limit": 1.0, "max_iterations": 2, "threads": 1}
SOLVING = QUICK | {"method": "auto", "seed": 0, "progress": None, "start": None}
LOG = [{"year": 1, "action": "look", "outcome": "detection"}]
POD = {"curve": "exponential", "mean": 5}
SPREAD = {"distribution": "lognormal", "mean": 0.15, "std": 0.08}
WAVES = {"weibull_scale": 10, "weibull_shape": 0.8}
PARIS = {"initial_size": 1, "ln_c": -35.2, "stress_range": 70, "m": 3.5, "cycles_per_year": 1e6}
CRACK = {"growth": {"environment": "air"}, "spectrum": WAVES, "cycles_per_year": 5e6}
WELD = {"curve": {"log_a": 12.164, "m": 3}, "fatigue_life": 20, "cycles_per_year": 5e6}
SURFACE = {"geometry": "surface", "thickness": 25, "critical_size": 20}
PATHS = chain_paths(200, 4, np.random.default_rng(0))
TRIALS = pd.DataFrame({"depth (mm)": range(1, 17), "hit": [*map(int, "0000100110111111")]})
WITH_PHYSICS = {
    "deterioration": {"model": "gamma", "shape": 2, "scale": 1, "critical_size": 10},
    "network": {"kind": "rate", "damage_states": 5, "samples": 2000},
}

# Results, whose constructors are not documented.
NEVER_CALLED = {
    "Advice", "CaseModel", "Compared", "Comparison", "DiscretisationStudy", "NetworkTables", "Plan",
    "Portfolio", "Saving", "Sensitivity", "StructurePlan", "Validation", "WorkList", "AcrossDraws",
    "Fit", "RatingsFit",
}  # fmt: skip


def part(key, kind, **keys):
    """A part of a case, which is then put into one and described."""
    return Call(kind, **keys).then(lambda made: tiny_case({key: made}).assumptions())


def physics(kind, **keys):
    def use(made):
        case = tiny_case({"deterioration": made})
        case.assumptions(), case.tables_key(), case.sample_paths(4)

    return Call(kind, **keys).then(use)


def portfolio(t, **more):
    out = Path(f"out{next(t.numbers)}")
    call = Call(m.plan_portfolio, t.case, t.folder / "register.csv", out, **more)
    return call.until("dbnpomdp.service.portfolio.run.open_workers").sparing("scheduler")


def planning_a_structure(t):
    call = Call(t.structure.plan, **FEW_ROUNDS, workers=None, seed=0, progress=None)
    return call.until("dbnpomdp.planning.structure.planner.assemble")


def running(t):
    return lambda rule: (rule.describe(), rule.action(t.belief))


# A name may have several entries, as in "Rule: on thresholds".
CALLS = {
    "load_case": lambda t: Call(m.load_case, "fatigue"),
    "Case": lambda t: Call(m.Case, **dict(t.case) | {"columns": {"Tag": "id"}}).then(
        m.Case.assumptions
    ),
    "Case.from_dict": lambda t: Call(m.Case.from_dict, t.physical.to_dict()).sparing("network"),
    "Case.replace": lambda t: Call(t.case.replace, {"failure.cost": 5, "inspections.look": None}),
    "Case.sample_paths": lambda t: Call(t.physical.sample_paths, 4),
    "Case.learn": lambda t: Call(t.physical.learn, threads=1),
    "Case.diagram": lambda t: Call(t.case.diagram).until("dbnpomdp.maintenance.case.diagram_of"),
    "Case.model": lambda t: Call(t.case.model, log=LOG),
    "Case.pomdp": lambda t: Call(t.case.pomdp),
    "Case.plan": lambda t: Call(t.case.plan, threads=1).until(
        "dbnpomdp.planning.component.planner.compile_case"
    ),
    "Case.plan: a structure": planning_a_structure,
    "CaseModel.age": lambda t: Call(t.model.age, 0),
    "CaseModel.failure_probability": lambda t: Call(t.model.failure_probability, t.belief),
    "CaseModel.solve": lambda t: Call(t.model.solve, **SOLVING),
    "Paris": lambda t: physics(m.Paris, **PARIS | {"initial_size": SPREAD}, critical_size=20),
    "Crack": lambda t: physics(m.Crack, **CRACK, **SURFACE),
    "SN": lambda t: Call(m.SN, **WELD, weibull_shape=0.8, **SURFACE).then(m.SN.fingerprint),
    "GammaProcess": lambda t: physics(m.GammaProcess, shape=2, scale=1, critical_size=10),
    "Wastage": lambda t: physics(m.Wastage, rate=SPREAD, critical_size=4, persistent=["rate"]),
    "Paths": lambda t: physics(m.Paths, sizes=PATHS, critical_size=10),
    "Simulator": lambda t: physics(m.Simulator, function=chain_paths, critical_size=10),
    "Tables": lambda t: part(
        "deterioration", m.Tables, edges=EDGES, initial=INITIAL, transitions=TRANSITIONS
    ),
    "Ratings": lambda t: Call(m.Ratings, conditions=["a", "b"], matrix=[[0.9, 0.1], [0, 1]]),
    "Condition": lambda t: Call(m.Condition, initial="good", yearly_cost=[0, 1, 2, 3]).then(
        lambda made: tiny_ratings({"condition": made}).assumptions()
    ),
    "fit_ratings": lambda t: Call(m.fit_ratings, t.ratings, value="rating").until(
        "dbnpomdp.fitting.ratings.fitting.code"
    ),
    "fit_gamma": lambda t: Call(m.fit_gamma, t.wear, per_year=1, critical_size=6).until(
        "dbnpomdp.fitting.growth.gamma.by_age"
    ),
    "fit_paris": lambda t: Call(m.fit_paris, t.cracks, stress_range=60, critical_size=40).until(
        "dbnpomdp.fitting.growth.paris.ParisLikelihood.fitted"
    ),
    "fit_pod": lambda t: Call(m.fit_pod, TRIALS).until("dbnpomdp.fitting.pod.fit._fitted"),
    "Fit.save": lambda t: Call(t.fit.save, Path("fit.toml")),
    "RatingsFit.save_register": lambda t: Call(t.fit.save_register, Path("units.csv")),
    "SNCurve": lambda t: Call(m.SNCurve, standard="dnv-2016", detail="D", environment="air").then(
        str
    ),
    "SNCurve: of one's own": lambda t: Call(m.SNCurve, log_a=[12.2, 15.6], m=[3, 5]).then(str),
    "GrowthLaw": lambda t: Call(m.GrowthLaw, a=5.86e-13, m=2.88, log_std=0.2).then(str),
    "Spectrum": lambda t: Call(m.Spectrum, ranges=[20, 60], cycles=[4e7, 2e5], years=20).then(str),
    "Spectrum: counted": lambda t: Call(m.Spectrum, history=[0, 50, 20, 0], hours=1).then(str),
    "Inspection": lambda t: part("inspections.look", m.Inspection, cost=1, pod=POD),
    "Inspection: measuring": lambda t: part(
        "inspections.look", m.Inspection, cost=1, noise=0.5, thresholds=[2], outcomes=["a", "b"]
    ),
    "Repair": lambda t: part("repairs.replace", m.Repair, cost={"years": [0], "values": [5]}),
    "Failure": lambda t: part("failure", m.Failure, cost=100, noticed=True),
    "Safety": lambda t: part("safety", m.Safety, reliability_index=3.1),
    "Network": lambda t: Call(m.Network, kind="rate").then(
        lambda network: t.physical.replace({"network": network}).tables_key()
    ),
    "Structure": lambda t: part(
        "structure", m.Structure, components=3, correlation={"deterioration.initial_size": 0.5}
    ),
    "GroupFailure": lambda t: Call(m.GroupFailure, cost=900, tolerated=1),
    "Campaign": lambda t: Call(m.Campaign, cost=450, years=[2, 4]),
    "Collapse": lambda t: Call(m.Collapse, cost=1e5, annual_probability=1e-4),
    "Plan.decision_tree": lambda t: Call(t.plan.decision_tree),
    "Plan.save": lambda t: Call(t.plan.save, Path("stored")),
    "Plan.decide": lambda t: Call(t.whole.decide, t.state),
    "Plan.explain": lambda t: Call(t.whole.explain, t.state),
    "Plan.update": lambda t: Call(t.whole.update, t.state, {"1": "look"}, {"1": "detection"}),
    "Plan.observe": lambda t: Call(t.whole.observe, t.state, "1", "look", "detection"),
    "Plan.cost_of": lambda t: Call(t.whole.cost_of, t.rule, lives=10),
    "State.annual_failure_probabilities": lambda t: Call(
        t.state.annual_failure_probabilities, {"1": "replace"}
    ),
    "State.collapse_probability": lambda t: Call(t.state.collapse_probability, {"1": "replace"}),
    "StructureRule": lambda t: Call(m.StructureRule, "look", every=2, repair="replace").then(
        lambda rule: (rule.describe(), t.whole.cost_of(rule, lives=10))
    ),
    "WorkList.save": lambda t: Call(t.work_list.save, Path("work.csv")),
    "Plan.save: a structure": lambda t: Call(t.whole.save, Path("stored")),
    "Rule": lambda t: Call(
        m.Rule, t.model, "look", every=2, on_outcome={"detection": "replace"}
    ).then(running(t)),
    "Rule: on thresholds": lambda t: Call(
        m.Rule, t.model, "look", annual_probability=0.1, repair="replace", expected_size=5
    ).then(running(t)),
    "Rule.action": lambda t: Call(m.Rule(t.model, "look", every=2).action, t.belief),
    "validate": lambda t: Call(m.validate, t.checkable, half_width=100).until(
        "dbnpomdp.planning.component.simulation.check.estimate_cost"
    ),
    "sensitivity": lambda t: Call(m.sensitivity, t.checkable).until(
        "dbnpomdp.evaluation.sensitivity.variations_of"
    ),
    "value_of_information": lambda t: Call(m.value_of_information, t.plan, max_iterations=1),
    "compare": lambda t: Call(m.compare, t.plan, quick=True).until(
        "dbnpomdp.planning.component.plan.tune_rules", "dbnpomdp.solvers.systems.tune_rules"
    ),
    "study_discretisation": lambda t: Call(
        m.study_discretisation,
        t.physical,
        {"coarse": {"damage_states": 4}},
        findings={2: ("look", "detection")},
        samples=1000,
    ),
    "advise": lambda t: Call(m.advise, t.plan, [], **QUICK),
    "advise: off the plan": lambda t: Call(m.advise, t.plan, LOG, year=3, **QUICK),
    "advise: a structure": lambda t: Call(m.advise, t.whole, [{"id": "1"} | LOG[0]]),
    "plan_portfolio": lambda t: portfolio(t, log=[{"id": "A"} | LOG[0]]),
}

# The values that are valid in some places, beyond what their types say.
VALID = {
    "None": "horizon changes columns findings/1 on_outcome networks networks/coarse damage_states "
    "time_limit threads options/max_iterations log_std",
    "zero": "seed year years/0 block gap max_iterations tolerated *cost values/0 initial_size "
    "stress_range cycles_per_year *_factor *share false_alarm coating_life held_out cut_off "
    "thickness_exponent stds_below_mean log_std threshold ranges/* cycles/* history/* *above "
    "correlation correlation/* collapse_probability budget power surcharge early",
    "a negative": "ln_c history/*",
    "infinity": "horizon time_limit",
    NUMBERS: "*cost values/0 */mean weibull_scale m ranges/* history/* thresholds/* initial_size "
    "time_limit",
    ("True", "a whole number", "a whole number of numpy's", "a number as text"): "id "
    "damage_states parameter_states classes workers",
    (*WORDS, "no text", "zero", "a whole number", "a negative"): "name *_unit outcomes/* columns/*",
    (*WORDS, "bytes"): "path out components",
    (*WORDS, "no text", "bytes", "a null letter"): "source folder file",  # only kept, for messages
    ("no text", "an empty list"): "persistent",
    EMPTY: "log",
    "an empty list": "pod thresholds outcomes",
    "an empty dict": "network inspections repairs columns changes growth groups correlation* "
    "on_outcome networks networks/coarse findings uncertain draws",
    "a dict": "columns",
    ("a list of numbers", "a Series"): "outcomes ranges cycles history",
    ("a list of words", "a tuple"): "outcomes",
    "a vector": "history",
    "a DataFrame": "history counted",
    "a function": "options/progress",
    "a Belief": "options/start",
    ("a Case", "a structure's Case"): "keys",
}
NAMES = (*WORDS, "zero", "a whole number", "a negative")
LISTS = ("a list of numbers", "a list of words", "a tuple", "a vector", "a Series")
# Further ones for ratings and fits. A condition's name may be any word or number.
OF_RATINGS = {
    "Ratings": {LISTS: "conditions", NAMES: "conditions/*"},
    "Condition": {
        ("a number as text", "a whole number"): "initial",
        ("zero", *NUMBERS): "yearly_cost/*",
        (*NAMES, "no text"): "last_rating",
        ("zero", "a negative", "a fraction of numpy's"): "last_rated",
    },
    "fit_ratings": {
        LISTS: "conditions",
        ("a list of numbers", "a vector", "a Series"): "bands",
        NAMES: "exact",
        WORDS: "inspection",
        ("zero", "a negative"): "since today",
        ("an empty list",): "misreadings",
        ("an empty dict",): "rates",
        ("None",): "layout/value",
    },
    "fit_gamma": {("zero",): "noise", (*WORDS, "no text", "a null letter"): "size_unit"},
    "fit_paris": {(*WORDS, "no text", "a null letter"): "size_unit"},
    "fit_pod": {
        WORDS: "inspection",
        (*NAMES, *LISTS, "no text", "a null letter", "NaN", "infinity", "an empty list"): "missing",
        ("an empty list",): "result",
        EMPTY: "where",
    },
}
# A bad row of a portfolio's log is refused later, and fails only its own asset.
ROW = "log/0/year log/0/action log/0/outcome"


@pytest.fixture(scope="module")
def things(tmp_path_factory):
    """Good arguments, which no call changes."""
    t = SimpleNamespace(case=tiny_case(), folder=tmp_path_factory.mktemp("files"), numbers=count())
    t.physical, t.structure = tiny_case(WITH_PHYSICS), tiny_structure()
    t.plan, t.checkable = solved(t.case), solved(t.physical)
    t.whole = t.structure.plan(check=False, **FEW_ROUNDS)
    t.model, t.belief, t.state = t.plan.model, t.plan.pomdp.initial_belief(), t.whole.start()
    t.rule, t.work_list = m.StructureRule("look", every=2), m.advise(t.whole, [])
    t.ratings, t.wear, t.cracks = World().records(20, 0), wear(0, 4), cracks(0, 4)
    t.fit = m.fit_ratings(t.ratings, value="rating", starts=1)
    (t.folder / "register.csv").write_text("id\nA")
    t.lookalikes = {
        "a Case": t.case,
        "a structure's Case": t.structure,
        "a CaseModel": t.model,
        "a Plan": t.plan,
        "a StructurePlan": t.whole,
        "a Belief": t.belief,
        "a Series": pd.Series([1, 2]),
        "a list of dicts": [{}],
        "bytes": b"wrong",
        "a null letter": "a\0b",
    }
    return t


def test_every_public_name_has_an_entry():
    names = public_names(m)
    assert names - {name.partition(":")[0] for name in CALLS} == NEVER_CALLED


@pytest.mark.parametrize("name", CALLS)
def test_a_wrong_argument_is_refused_in_our_words(name, things, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # A wrong word can be a good file name.
    later = {(*WRONG, *things.lookalikes): ROW} if name == "plan_portfolio" else {}
    if name == "Campaign":  # one year, or several
        later = {
            (
                "a number as text",
                "zero",
                "a whole number",
                "a list of numbers",
                "a Series",
            ): "years*"
        }
    if name.startswith("State."):
        later = {("an empty dict",): "actions"}  # to do nothing
    valid = VALID | later
    for labels, places in OF_RATINGS.get(name, {}).items():
        valid[labels] = f"{valid.get(labels, '')} {places}"
    check_call(name, lambda: CALLS[name](things), things.lookalikes, valid)


def test_a_value_without_its_keyword():
    with pytest.raises(InputError, match="keyword: annual_failure_probability=, "):
        m.Safety(1e-3)


@pytest.mark.parametrize("name", ["case", "structure", "model", "plan"])
def test_a_misspelt_option(name, things):
    thing = getattr(things, name)
    verb = {"model": m.CaseModel.solve, "plan": m.value_of_information}.get(name, m.Case.plan)
    with pytest.raises(InputError, match="Did you mean 'threads'"):
        verb(thing, thread=1)


@pytest.mark.parametrize(
    "name",
    ["case", "register", "out", "log", "year", "workers", "scheduler", "method", "check", *QUICK],
)
def test_a_portfolio_is_refused_before_its_folder_is_made(name, things, tmp_path):
    good = {"case": things.case, "register": things.folder / "register.csv", "out": tmp_path / "a"}
    with pytest.raises(InputError):
        m.plan_portfolio(**good | {name: object()})
    assert not good["out"].exists()
