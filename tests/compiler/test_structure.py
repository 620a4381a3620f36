"""What the compiled model looks like: its blocks, its shared tables and its resets."""

import tracemalloc

import numpy as np
import pytest

import dbnpomdp as dp
from dbnpomdp import SparseCPD
from dbnpomdp.errors import DbnPomdpWarning, InputError, LimitError
from tests.network.random_diagrams import expectimax
from tests.network.small_diagrams import MOVES, PRIOR, SIGNAL, chain, cpd, machine, many_coins

X0, X1, A0, O1, K0, K1 = ("x", 0), ("x", 1), ("a", 0), ("o", 1), ("k", 0), ("k", 1)
AGE0, AGE1 = ("age", 0), ("age", 1)
ACTIONS = ["wait", "inspect", "repair"]


def growth(count, chance):
    """One state up with some chance, until the last."""
    moves = (1 - chance) * np.eye(count) + chance * np.eye(count, k=-1)
    moves[-1, -1] = 1
    return moves


def inspected(count):
    diagram = dp.DynamicInfluenceDiagram()
    diagram.add_state("x", count)
    diagram.add_decision("a", ACTIONS)
    diagram.add_observation("o", 2)
    found, nothing = np.linspace(0, 1, count), SparseCPD.deterministic(O1, 2, 0)
    looking = cpd(O1, [1 - found, found], X1, cards=[count])
    diagram.add_cpds(SparseCPD.switch(A0, [nothing, looking, nothing]))
    diagram.add_cost("work", [A0], [0, 1, 50])
    failing = np.zeros((count, count, 3))
    failing[:-1, -1, :2] = 1000
    diagram.add_cost("risk", [X0, X1, A0], failing)
    return diagram


def aging(count=6, ages=30):
    """From dense tables alone, so that all structure is the compiler's finding."""
    diagram, prior = inspected(count), np.full((count, 1), 1 / count)
    diagram.add_state("age", ages)
    moves = np.stack([growth(count, (age + 1) / 100) for age in range(ages)], axis=-1)
    moves = np.stack([moves, moves, np.full_like(moves, 1 / count)], axis=-1)
    older = np.minimum(np.arange(ages) + 1, ages - 1)
    diagram.add_cpds(
        cpd(X0, prior),
        cpd(X1, moves.reshape(count, -1), X0, AGE0, A0, cards=[count, ages, 3]),
        SparseCPD.deterministic(AGE0, ages, 0).to_tabular(),
        SparseCPD.deterministic(AGE1, ages, [older, older, 0 * older], [A0, AGE0]).to_tabular(),
    )
    return diagram


def parametric(count, rates, selector=A0, resets=(2,)):
    """A size and its rate, which a reset draws afresh together."""
    diagram, rng = inspected(count), np.random.default_rng(0)
    diagram.add_state("k", rates)
    sizes, rate = rng.dirichlet(np.ones(count), rates).T, rng.dirichlet(np.ones(rates))[:, None]
    by_rate = [SparseCPD(X1, count, growth(count, c), [X0], [count]) for c in rng.random(rates)]
    grow = SparseCPD.switch(K0, by_rate)
    keep = SparseCPD.deterministic(K1, rates, np.arange(rates), [K0])
    fresh = SparseCPD(X1, count, sizes, [K1], [rates])
    choices = range(len(diagram.variables[selector[0]]))
    diagram.add_cpds(
        SparseCPD(X0, count, sizes, [K0], [rates]),
        cpd(K0, rate),
        SparseCPD.switch(selector, [fresh if i in resets else grow for i in choices]),
        SparseCPD.switch(selector, [cpd(K1, rate) if i in resets else keep for i in choices]),
    )
    return diagram, (sizes * rate.T).ravel()


def only_branch(pomdp, block, action):
    (branch,) = pomdp.branches.row(block * len(pomdp.actions) + pomdp.actions.index(action))
    return branch


def test_age_is_found_to_be_known_and_tables_are_shared():
    pomdp = dp.compile_pomdp(aging(), 0.95, 30)
    assert (pomdp.known.names, pomdp.hidden.names) == (("age",), ("x",))
    assert list(pomdp.known) == list(range(30))
    assert (len(pomdp.branches.matrices), len(pomdp.emissions.pool)) == (31, 2)
    assert {name: len(term.pool) for name, term in pomdp.terms.items()} == {"work": 3, "risk": 31}
    block, weight, matrix = only_branch(pomdp, 7, "wait")
    assert (block, weight) == (8, 1)
    assert matrix is only_branch(pomdp, 7, "inspect")[2]
    assert matrix.moves.toarray() == pytest.approx(growth(6, 0.08).T)
    assert pomdp.terms["risk"].at(7, 0) == pytest.approx([0, 0, 0, 0, 80, 0])
    block, _, repair = only_branch(pomdp, 7, "repair")
    assert (block, repair.moves.nnz, repair.leaving.tolist()) == (0, 0, [1] * 6)


def test_an_age_with_an_uncertain_start_is_hidden():
    diagram = aging(ages=2)
    diagram.add_cpds(cpd(AGE0, PRIOR))
    assert dp.compile_pomdp(diagram, 0.95).hidden.names == ("x", "age")


def test_only_blocks_that_can_be_reached_are_kept():
    diagram = aging(ages=5)
    diagram.add_cpds(SparseCPD.deterministic(AGE1, 5, [2, 3, 4, 1, 4], [AGE0]))
    assert list(dp.compile_pomdp(diagram, 0.95, horizon=1).known) == [0, 2, 4]


def test_a_joint_reset_of_16000_states_is_never_written_out():
    diagram, prior = parametric(160, 100)
    tracemalloc.start()
    pomdp = dp.compile_pomdp(diagram, 0.95, 30)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100 * 2**20
    assert len(pomdp.branches.matrices) == 2
    assert only_branch(pomdp, 0, "wait")[2].moves.nnz == 2 * 16_000 - 100
    repair = only_branch(pomdp, 0, "repair")[2]
    assert repair.moves.nnz == 0
    assert repair.arriving == pytest.approx(prior)
    assert pomdp.initial_belief().probabilities == pytest.approx(prior)


def test_a_reset_that_an_observed_state_sets_off_is_rank_one_too():
    diagram, prior = parametric(6, 3, selector=A0, resets=())
    renewing, _ = parametric(6, 3, selector=A0, resets=(0, 1, 2))
    diagram.add_state("broke", 2, observed=True)
    broke, hazard = ("broke", 1), np.linspace(0, 0.5, 6)
    diagram.add_cpds(
        cpd(("broke", 0), [[1], [0]]),
        SparseCPD(broke, 2, [1 - hazard, hazard], [X0], [6]),
        *(SparseCPD.switch(broke, [diagram.get_cpds(n), renewing.get_cpds(n)]) for n in (X1, K1)),
    )
    pomdp = dp.compile_pomdp(diagram, 0.9, 2)
    (_, _, sound), (_, _, renewed) = pomdp.branches.row(0)
    assert renewed.moves.nnz == 0
    assert renewed.written_out().toarray() == pytest.approx(np.outer(hazard.repeat(3), prior))
    assert sound.written_out().sum(axis=1) == pytest.approx(1 - hazard.repeat(3))


def test_a_reset_of_the_failed_states_alone_is_rank_one_too():
    diagram, prior = parametric(12, 5, selector=X0, resets=(11,))
    (matrix,) = dp.compile_pomdp(diagram, 0.95).branches.matrices
    assert matrix.leaving.tolist() == [0] * 55 + [1] * 5
    assert matrix.arriving == pytest.approx(prior)
    assert matrix.moves.sum(axis=1) == pytest.approx(1 - matrix.leaving)
    posterior = dp.infer(diagram, 1, actions="wait", evidence={X0: 11, X1: 0})
    assert posterior.filtered("k").loc[1].to_numpy() == pytest.approx(prior[:5] / prior[:5].sum())
    assert posterior.smoothed("k").loc[0].to_numpy() == pytest.approx(prior[55:] / prior[55:].sum())


def test_an_observed_state_that_shows_the_hidden_one_splits_a_reset():
    diagram, prior = parametric(4, 3)
    diagram.add_state("failed", [False, True], observed=True)
    diagram.add_cpds(
        *(SparseCPD.deterministic(("failed", t), 2, [0, 0, 0, 1], [("x", t)]) for t in (0, 1))
    )
    pomdp = dp.compile_pomdp(diagram, 0.95)
    (sound, _, intact), (failed, _, broken) = pomdp.branches.row(2)
    assert (sound, failed, intact.moves.nnz, broken.moves.nnz) == (0, 1, 0, 0)
    assert broken.leaving == pytest.approx(prior[9:].sum())
    assert intact.written_out().toarray()[5] == pytest.approx([*prior[:9], 0, 0, 0])


def test_an_observed_state_that_moves_alone_only_weights_the_matrices():
    diagram = machine()
    diagram.add_state("season", ["calm", "rough"], observed=True)
    diagram.add_cpds(cpd(("season", 0), PRIOR), cpd(("season", 1), SIGNAL, ("season", 0)))
    pomdp = dp.compile_pomdp(diagram, 0.9)
    assert len(pomdp.branches.matrices) == 2
    assert [weight for _, weight, _ in pomdp.branches.row(2)] == pytest.approx([0.2, 0.8])
    assert [chance for chance, _ in pomdp.initial_beliefs()] == pytest.approx([0.9, 0.1])


def test_an_observation_of_the_slice_before_is_still_given_by_its_name():
    diagram = machine()
    diagram.add_cpds(cpd(O1, SIGNAL, X0))
    pomdp = dp.compile_pomdp(diagram, 0.9)
    assert (pomdp.hidden.names, list(pomdp.observations)) == (("x", "last o"), ["quiet", "alarm"])
    belief = pomdp.update(pomdp.initial_belief(), "wait", "alarm")
    bad = (0.9 * 0.1 * 0.2 + 0.1 * 0.8 * 0.7) / 0.17
    assert belief.probabilities == pytest.approx([0, 1 - bad, 0, bad])


def test_an_observation_before_the_first_decision_picks_the_first_belief():
    diagram = machine()
    diagram.add_cpds(cpd(("o", 0), SIGNAL, X0))
    pomdp = dp.compile_pomdp(diagram, 0.9)
    belief = pomdp.initial_belief("alarm")
    assert belief.probabilities == pytest.approx([0.09 / 0.17, 0.08 / 0.17])
    assert pomdp.update(belief, "repair", "quiet").probabilities.tolist() == [1, 0]


def test_forbidden_joint_actions_are_left_out():
    diagram = machine()
    diagram.add_decision("look", ["no", "quick", "close"])
    diagram.forbid({"look": ["quick", "close"], "a": "repair"})
    allowed = [("wait", "no"), ("wait", "quick"), ("wait", "close"), ("repair", "no")]
    assert list(dp.compile_pomdp(diagram, 0.9).actions) == allowed
    diagram.forbid({"a": ("wait", "repair")})
    with pytest.raises(InputError, match="Every joint action is forbidden"):
        dp.compile_pomdp(diagram, 0.9)


def test_with_any_reward_costs_are_negated():
    diagram = machine()
    assert dp.compile_pomdp(diagram, 0.9).objective == "cost"
    diagram.add_reward("output", [O1], [10, 0])
    pomdp = dp.compile_pomdp(diagram, 0.9)
    assert pomdp.objective == "reward"
    assert pomdp.terms["upkeep"].at(0, 1).tolist() == [-3, -8]
    assert pomdp.terms["output"].at(0, 0) == pytest.approx(10 * np.array(SIGNAL[0]) @ MOVES)


def test_a_cost_of_one_step_counts_once():
    diagram = chain()
    diagram.add_cost(("scrap", 1), [("x", 2)], [0, 100])
    assert expectimax(dp.compile_pomdp(diagram, 0.5, 4)) == pytest.approx(0.5 * 32.5)
    with pytest.warns(DbnPomdpWarning, match="'scrap' never counts"):
        dp.compile_pomdp(diagram, 0.5, 1)
    diagram.add_cpds(cpd(("x", 2), MOVES, X1))
    diagram.add_cost(("scrap", 2), [("x", 2)], [0, 100])
    with pytest.raises(InputError, match="use step 1 with parents in slice 2"):
        dp.compile_pomdp(diagram, 0.5)


def test_a_variable_may_have_the_name_of_a_helper():
    diagram = chain()
    diagram.add_state("slice", 1)
    diagram.add_cpds(cpd(("slice", 0), [[1]]), cpd(("slice", 1), [[1]]))
    diagram.add_cost(("scrap", 0), [X1], [0, 100])
    pomdp = dp.compile_pomdp(diagram, 0.5)
    assert pomdp.known.names == ("slice'", "slice")
    assert expectimax(pomdp.with_horizon(2)) == pytest.approx(25)


@pytest.mark.parametrize(
    ("diagram", "discount", "message"),
    [
        (chain(), 0.9, "nothing to optimise"),
        (machine(), 5, "The discount is 5"),
        (machine(), 1, "needs a horizon"),
        (dp.DynamicInfluenceDiagram(), 0.9, "is empty"),
        (machine().to_pgmpy(), 0.9, "from_pgmpy makes one"),
    ],
)
def test_bad_arguments(diagram, discount, message):
    with pytest.raises(InputError, match=message):
        dp.compile_pomdp(diagram, discount)


def many(kind, count):
    diagram = machine()
    for name in (f"v{i}" for i in range(count)):
        getattr(diagram, f"add_{kind}")(name, 2)
        if kind == "observation":
            diagram.add_cpds(cpd((name, 1), SIGNAL, X1))
    return diagram


@pytest.mark.parametrize(
    ("make", "size"),
    [
        (lambda: many_coins(65), r"\(2\^65\)"),
        (lambda: many_coins(15), r"32,768 hidden states .* 1,073,774,592 numbers \(12.0 GiB\)"),
        (lambda: many_coins(30, observed=True), "The first slice .* 1,073,741,824 numbers"),
        (lambda: many_coins(14, observed=True), "16,384 blocks .* 268,435,456 numbers"),
        (lambda: many_coins(18, observed=True), "262,144 blocks or more"),
        (lambda: many_coins(70, observed=True), "too many to number"),
        (lambda: many("observation", 29), "observations combine into 1,073,741,824"),
        (lambda: many("decision", 29), "1,073,741,824 joint actions"),
    ],
)
def test_what_would_not_fit_is_refused_with_its_size_before_memory_is_taken(make, size):
    diagram = make()
    tracemalloc.start()
    with pytest.raises(LimitError, match=size):
        dp.compile_pomdp(diagram, 0.9)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30 * 2**20


def test_many_variables_are_fine_if_they_move_sparsely():
    pomdp = dp.compile_pomdp(many_coins(15, moves=np.eye(2)), 0.9)
    assert pomdp.branches.matrices[0].moves.nnz == 2**15
