"""``fit`` on incomplete records: what it recovers, what it says, and what it refuses."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dbnpomdp as dp
from dbnpomdp.errors import DbnPomdpWarning, InputError, LimitError
from dbnpomdp.network.em import search
from tests.network import decks
from tests.network.small_diagrams import MOVES, PRIOR, SIGNAL, chain, cpd, machine, many_coins

pytestmark = pytest.mark.filterwarnings("ignore::dbnpomdp.DbnPomdpWarning")
X0, X1, O1, A0 = ("x", 0), ("x", 1), ("o", 1), ("a", 0)
BY_ROWS = {"sequence": "id", "time": "year"}


def values(diagram, node):
    return diagram.get_cpds(node).get_values()


def said(diagram):
    return " ".join(diagram.fit_result.warnings)


def coins(rng, paths, slices, rises=MOVES[1]):
    x = np.zeros((paths, slices), dtype=int)
    x[:, 0] = rng.random(paths) < PRIOR[1][0]
    for t in range(slices - 1):
        x[:, t + 1] = rng.random(paths) < np.choose(x[:, t], rises)
    return x


def read(rng, x, alarms=SIGNAL[1]):
    return (rng.random(x.shape) < np.array(alarms)[x]).astype(int)


def arcs_only(outcomes=("quiet", "alarm")):
    diagram = dp.DynamicInfluenceDiagram([(X0, X1), (X1, O1)])
    diagram.add_state("x", ["good", "bad"])
    diagram.add_observation("o", outcomes)
    return diagram


def test_the_true_tables_are_recovered_and_lead_to_the_true_plan():
    diagram = decks.fitted(decks.simulated(3000, 15, 0.3, 0.3, seed=0), starts=2)
    truth, found, lower, upper = decks.against_truth(diagram)
    assert np.median(upper - lower) < 0.04
    assert (abs(found - truth) < 3 * (upper - lower) / 3.92).all()  # three standard errors
    assert diagram.fit_result.converged and not diagram.fit_result.warnings
    diagram.add_cost("money", [decks.ACTION, decks.NEXT], [[0, 2, 12], [15, 17, 27]])
    world = diagram.copy()
    for node, table in decks.TRUTH.items():
        (_, *parents), (_, *cards) = (
            world.get_cpds(node).variables,
            world.get_cpds(node).cardinality,
        )
        world.add_cpds(cpd(node, table.T, *parents, cards=cards))
    model, true = (dp.compile_pomdp(one, 0.95, 6) for one in (diagram, world))
    cost = dp.evaluate(true, dp.solve(model).policy).mean
    assert cost == pytest.approx(dp.solve(true).value, rel=0.005)


def test_trying_the_starts_on_a_sample_leads_to_the_same_fit(monkeypatch):
    records = decks.simulated(400, 10, 0, 0, seed=0)
    whole = decks.against_truth(decks.fitted(records, starts=3))
    monkeypatch.setattr(search, "_SAMPLE", 100)
    assert decks.against_truth(decks.fitted(records, starts=3)) == pytest.approx(whole, abs=0.005)


def test_intervals_cover_the_truth_about_as_often_as_they_should():
    fits = (decks.fitted(decks.simulated(400, 12, 0, 0.3, seed), starts=1) for seed in range(16))
    truth, found, lower, upper = np.hstack([decks.against_truth(diagram) for diagram in fits])
    assert ((lower <= truth) & (truth <= upper)).mean() > 0.92
    # Nor are they needlessly wide: a normal error is on average a fifth of its 95% interval.
    assert np.mean(abs(found - truth) / (upper - lower)) == pytest.approx(0.2, abs=0.04)


def test_a_log_of_only_some_repairs_does_not_make_every_blank_a_repair():
    records = decks.simulated(1500, 12, 0, 0, seed=1)
    is_logged = (records.work == 1) & (np.random.default_rng(0).random(len(records)) < 0.5)
    diagram = decks.fitted(records.assign(work=records.work.where(is_logged)), starts=1)
    assert values(diagram, decks.NEXT).T[:3] == pytest.approx(decks.WEAR, abs=0.03)


def test_actions_that_followed_lost_readings_are_noticed_and_a_policy_mends_that():
    records = decks.simulated(2500, 10, 0, 0, seed=0)
    records["rating"] = records.rating.where(np.random.default_rng(1).random(len(records)) > 0.5)
    plain = decks.fitted(records, starts=1)
    assert "policy={'work': [('rating', 0)]}" in said(plain)
    mended = decks.fitted(records, starts=1, policy={"work": [("rating", 0)]})
    assert "policy=" not in said(mended)
    # The decks that were left alone were the better ones, so wear seems too slow.
    (_, too_low), (lower, upper) = (one.fit_result.intervals(decks.NEXT) for one in (plain, mended))
    assert too_low[2, 1] < decks.WEAR[1, 2] and lower[2, 1] < decks.WEAR[1, 2] < upper[2, 1]


def test_an_unknown_action_is_never_a_forbidden_one():
    diagram = machine()
    diagram.add_decision("b", ["no", "yes"])
    diagram.forbid({"a": "repair", "b": "yes"})
    diagram.add_cpds(cpd(X1, [[1, 0, 1, 1], [0, 1, 0, 0]], A0, X0))
    data = {"x": [["bad", "good"]], "a": [[None]]}
    assert diagram.fit(
        data | {"b": [["no"]]}, fixed="x", pseudo_count=0
    ).fit_result.log_likelihood == pytest.approx(np.log(0.1))
    with pytest.raises(InputError, match="rule out 1 of 1"):
        diagram.fit(data | {"b": [["yes"]]}, fixed="x")


@pytest.mark.parametrize("seed", range(3))
def test_without_cpds_hidden_states_follow_the_names_or_order_of_their_readings(seed):
    rng = np.random.default_rng(seed)
    alarms = read(rng, coins(rng, 1500, 8))
    for outcomes in (["quiet", "alarm"], ["bad", "good"]):
        is_reversed = outcomes[0] == "bad"
        with pytest.warns(DbnPomdpWarning, match="which state of 'x' has which name"):
            diagram = arcs_only(outcomes).fit({"o": alarms ^ is_reversed}, seed=seed, starts=3)
        assert values(diagram, X1) == pytest.approx(np.array(MOVES), abs=0.08)


def test_even_cpds_are_no_trap_and_uneven_ones_name_the_states():
    rng, even = np.random.default_rng(0), np.full((2, 2), 0.5)
    data, diagram = {"o": read(rng, coins(rng, 1500, 8))}, chain()
    diagram.add_cpds(cpd(X0, even[:, :1]), cpd(X1, even, X0), cpd(O1, even, X1))
    assert values(diagram.copy().fit(data), O1) == pytest.approx(np.array(SIGNAL), abs=0.08)
    diagram.add_cpds(cpd(O1, [[0.4, 0.6], [0.6, 0.4]], X1))
    assert values(diagram.fit(data), O1) == pytest.approx(np.fliplr(SIGNAL), abs=0.08)
    assert "which name" not in said(diagram)


def test_a_static_hidden_class_and_a_binned_measurement():
    rng = np.random.default_rng(0)
    is_fast = rng.random(3000) < 0.4
    x = coins(rng, 3000, 10, [np.where(is_fast, 0.5, 0.05), 0.7])
    diagram = dp.DynamicInfluenceDiagram([(X0, X1), (("rate", 0), X1), (X1, O1)])
    diagram.add_state("x", 2)
    diagram.add_state("rate", ["slow", "fast"], static=True)
    diagram.add_observation("o", edges=[-np.inf, 1, 2, np.inf])
    diagram.fit({"o": rng.normal(3 * x, 0.8)}, starts=2)
    assert values(diagram, ("rate", 0)).ravel() == pytest.approx([0.6, 0.4], abs=0.05)
    assert values(diagram, X1)[1] == pytest.approx([0.05, 0.5, 0.7, 0.7], abs=0.04)
    assert values(diagram, O1)[0] == pytest.approx(stats.norm.cdf(1, [0, 3], 0.8), abs=0.02)


def test_what_is_not_identified_is_named_and_its_interval_is_wide():
    # One reading each: any chance of a bad state fits, with some chance of an alarm in it.
    diagram = chain().fit({"o": [[None, 0]] * 700 + [[None, 1]] * 300}, fixed=[X0])
    assert "do not identify" in said(diagram)
    lower, upper = diagram.fit_result.intervals(X1)
    assert (upper - lower).min() > 0.5
    assert not diagram.fit_result.table().determined.any()


def test_starts_that_disagree_widen_the_intervals_and_the_draws():
    # Two steps of a chain that stays and two of one that alternates look the same.
    paths = [[a, None, a] for a in (0, 1)] * 410 + [[a, None, 1 - a] for a in (0, 1)] * 90
    diagram = dp.DynamicInfluenceDiagram([(X0, X1)])
    diagram.add_state("x", 2)
    result = diagram.fit({"x": paths}, starts=30, pseudo_count=0).fit_result
    assert "starts disagree" in said(diagram)
    lower, upper = result.intervals(X1)
    assert lower[0, 0] < 0.1 and upper[0, 0] > 0.9


def test_too_few_records_and_too_few_iterations_say_so():
    rng = np.random.default_rng(0)
    with pytest.warns(DbnPomdpWarning, match="too few records.*Add records"):
        chain().fit({"o": [[0, 0, 1], [1, 0, 1]]}, starts=1)
    with pytest.warns(DbnPomdpWarning, match="did not converge in 1 .*max_iterations"):
        diagram = arcs_only().fit({"o": read(rng, coins(rng, 300, 5))}, max_iterations=1, starts=1)
    assert not diagram.fit_result.converged and len(diagram.fit_result.history) == 2


def test_every_form_of_the_same_records_gives_the_same_fit():
    rng = np.random.default_rng(0)
    o = np.where(rng.random((300, 5)) < 0.3, np.nan, read(rng, coins(rng, 300, 5)))
    o[:, 0] = read(rng, coins(rng, 300, 1))[:, 0]
    wide = pd.DataFrame({("o", t): o[:, t] for t in range(5)})
    rows = pd.DataFrame({"id": np.arange(300).repeat(5), "year": [*range(1990, 1995)] * 300})
    rows["o"] = pd.Series(o.ravel()).map({0: "quiet", 1: "alarm"})
    distinct, times = np.unique(np.nan_to_num(o, nan=2), axis=0, return_counts=True)
    forms = [
        (wide, {}),
        (({"o": part} for part in np.split(o, 3)), {}),
        ({"o": np.where(distinct == 2, np.nan, distinct), "n": times}, {"weights": "n"}),
        (rows.fillna(""), BY_ROWS),
        (rows.dropna().sample(frac=1, random_state=0).set_index("id"), BY_ROWS),
    ]
    options = {"starts": 1, "fixed": "o"}
    expected = values(chain().fit({"o": o}, **options), X1)
    for data, more in forms:
        assert values(chain().fit(data, **more, **options), X1) == pytest.approx(expected, abs=1e-4)


def test_a_table_with_complete_records_is_counted_beside_those_that_are_not():
    diagram = chain()
    diagram.add_state("season", 3, observed=True)
    diagram.add_edge(("season", 0), ("season", 1))
    data = {"season": [[0, 0, 1, 1, 1]], "o": [[None, 0, 1, None, 1]]}
    diagram.fit(data, unseen="stay", starts=1)
    assert values(diagram, ("season", 1)).T.tolist() == [[0.5, 0.5, 0], [0, 1, 0], [0, 0, 1]]


def test_counts_have_jeffreys_intervals_and_their_own_likelihood():
    diagram = dp.DynamicInfluenceDiagram([(X0, X1)])
    diagram.add_state("x", 2)
    assert diagram.fit_result is None
    result = diagram.fit({"x": [[0, 0]] * 15 + [[0, 1]] * 5 + [[1, 1]] * 20}).fit_result
    lower, upper = result.intervals(X1)
    assert (lower[1, 0], upper[1, 0]) == pytest.approx(stats.beta.interval(0.95, 5.5, 15.5))
    assert (lower[0, 1], upper[0, 1]) == pytest.approx((0, stats.beta.ppf(0.975, 0.5, 20.5)))
    assert result.log_likelihood == pytest.approx(np.log([0.5, 0.75, 0.25]) @ [40, 15, 5])
    drawn = [tables[1].get_values()[1, 0] for tables in result.draws(200)]
    assert np.std(drawn) == pytest.approx(stats.beta.std(5.5, 15.5), rel=0.15)


def test_what_is_left_out_is_counted_and_shown():
    data = {"o": [[0, 0, 1], [0, 1, None], [None] * 3]}
    result = pickle.loads(pickle.dumps(chain().fit(data, starts=1))).fit_result
    assert sorted(result.left_out.values()) == [1, 2]
    for text in (result.describe(), result._repr_html_()):
        assert "Left out: 2 values of" in text and "too few records" in text and "alarm" in text
    complete = chain().fit({"x": [[0, 0, 1], [1, 1, 0]], "o": [[-1, 0, 1], [-1, 1, 0]]}).fit_result
    assert list(complete.left_out.values()) == [2]


def test_independent_variables_and_a_known_age_stay_out_of_the_joint_state():
    diagram = many_coins(12)
    diagram.add_state("age", 900)
    diagram.add_cpds(
        dp.SparseCPD.deterministic(("age", 0), 900, 0),
        dp.SparseCPD.deterministic(("age", 1), 900, np.arange(1, 901).clip(0, 899), [("age", 0)]),
        cpd(("x0", 1), np.tile(MOVES, 900), ("age", 0), ("x0", 0), cards=[900, 2]),
    )
    data = {f"x{i}": [[0, None, 1]] for i in range(12)}
    found = diagram.fit(data, fixed=list(diagram.variables)).fit_result.log_likelihood
    assert found == pytest.approx(12 * np.log(0.9 * np.linalg.matrix_power(MOVES, 2)[1, 0]))


def test_too_many_probabilities_are_fitted_without_intervals():
    diagram = dp.DynamicInfluenceDiagram([(X0, X1)])
    diagram.add_state("x", 50)
    result = diagram.fit(
        {"x": [[x, None, x] for x in range(50)]}, starts=1, max_iterations=1
    ).fit_result
    assert "too many" in result.describe() and diagram.check_model()
    with pytest.raises(LimitError, match="fixed="):
        result.intervals(X1)


def test_a_joint_state_that_is_too_large_is_refused():
    diagram = many_coins(30)
    diagram.add_edges_from(((f"x{i}", 0), (f"x{i + 1}", 1)) for i in range(29))
    with pytest.raises(LimitError, match=r"1,073,741,824 joint states.*fewer states"):
        diagram.fit({f"x{i}": [[0, None, 1]] for i in range(30)})


ROWS = pd.DataFrame({"id": "B7", "year": [2001, 2003, 2004], "o": [0, 1, 1], "a": "wait"})


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (ROWS.assign(o=["quiet", "Alarm", None]), {}, "no state 'Alarm'. Did you mean 'alarm'"),
        (ROWS.assign(year=[2001, 2003, 2003]), {}, "both of time 2003.*'B7' one row for each"),
        (ROWS.assign(year=[2001, 2003, 2004000]), {}, "'B7' runs from time 2001.*mistyped time"),
        (ROWS.assign(year=pd.to_datetime(["2001", "2003", "2004"])), {}, r"\.dt\.year"),
        (ROWS.rename(columns={"o": "O "}), {}, "no column 'o', but has 'O '"),
        (ROWS.assign(o=None), {}, "nothing to learn from"),
        (ROWS[:0], {}, "nothing to learn from"),
        (ROWS[["id", "year"]], {}, "nothing to learn from"),
        (ROWS.assign(x=[0, 0, 1], a="repair"), {}, "'B7' at time 2004.*out of order"),
        (ROWS.assign(w=[1, 2, 1]), {"weights": "w"}, "change within sequence 'B7'"),
        (ROWS, {"fixed": ["O"]}, "Did you mean 'o'"),
        (ROWS, {"fixed": [A0]}, "has no table"),
        (ROWS, {"policy": {"x": []}}, "no decision"),
        (ROWS, {"policy": {"a": [O1]}}, "of slice 0"),
        (ROWS, {"starts": 0}, "starts is 0"),
    ],
)
def test_bad_records_leave_the_diagram_as_it_was(data, options, message):
    diagram = machine()
    with pytest.raises(InputError, match=message):
        diagram.fit(data, **BY_ROWS, **options)
    assert diagram == machine() and diagram.fit_result is None


def test_what_neither_a_cpd_nor_a_column_tells_is_refused():
    diagram = machine()
    diagram.remove_cpds(X1, O1)
    diagram.add_edges_from([(A0, X1), (X0, X1), (X1, O1)])
    with pytest.raises(InputError, match="no column 'a', so nothing tells its actions apart"):
        diagram.fit(ROWS.drop(columns="a"), **BY_ROWS)
    with pytest.raises(InputError, match=r"no column 'o'.*give it a CPD"):
        diagram.fit(ROWS.rename(columns={"o": "x"}), **BY_ROWS)
    with pytest.raises(InputError, match="fixed, but has no table yet"):
        diagram.fit(ROWS, fixed="o", **BY_ROWS)
