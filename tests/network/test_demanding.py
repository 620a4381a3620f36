"""A diagram keeps its campaigns and demands, and refuses wrong ones with a cure."""

import pytest

import dbnpomdp as dp
from tests.compiler.demanding import ACTION, FAILED, LOOKS, Job, pumps

JOB = Job(last=2, boat=(2.0, 3.0), closed=(2,), budget=(9.0, 20.0))


def test_they_survive_a_file_even_once_a_cost_of_the_budget_is_gone(tmp_path):
    plant = JOB.diagram()
    for _ in range(2):
        dp.write_diagram(plant, tmp_path / "plant.diagram")
        assert dp.load(tmp_path / "plant.diagram") == plant
        plant.remove_nodes_from([("crane", 0)])
    with pytest.raises(dp.InputError, match="'crane', which is no cost"):
        plant.check_model()


@pytest.mark.parametrize(
    "change",
    [{"every": (3, 3)}, {"last": 1}, {"boat": (2.0,)}, {"closed": ()}, {"budget": (9.0,)},
     {"weights": (1, 1)}, {"both": 1}, {"limit": 1}],
)  # fmt: skip
def test_each_figure_counts_for_equality(change):
    assert Job(**vars(JOB) | change).diagram() != JOB.diagram() == JOB.diagram().copy()


def test_each_copy_of_a_plant_has_its_own():
    site = dp.DynamicInfluenceDiagram.from_components({"a": JOB.diagram()}, shared=["water"])
    own, copy = (dp.compile_pomdp(d, 0.9, 3, flat=False) for d in (JOB.diagram(), site))
    assert copy.factoring.system.campaigns.names == ("boat[a]", "crane[a]")
    budgets = (model.factoring.system.demands.budget for model in (own, copy))
    first, second = ((one.work.tolist(), one.calls.tolist()) for one in budgets)
    assert first == second
    with pytest.raises(dp.InputError, match="'budget' is shared, but depends on"):
        JOB.diagram().replicate(2, shared=["water", "budget"])


def test_they_are_drawn():
    labels = {text.get_text() for text in dp.plots.plot_diagram(JOB.diagram()).texts}
    assert all(any(name in one for one in labels) for name in ("boat", "survey", "budget", "flood"))


def test_a_text_format_refuses_what_it_cannot_hold(tmp_path):
    model = dp.compile_pomdp(Job(limit=0.1).diagram(), 0.9, 2, flat=True)
    dp.write_pomdp(model, tmp_path / "plant.model")
    for name in ("plant.pomdp", "plant.pomdpx"):
        with pytest.raises(dp.InputError, match=r"cannot hold the demands.*flood"):
            dp.write_pomdp(dp.load(tmp_path / "plant.model"), tmp_path / name)
        assert not (tmp_path / name).exists()


@pytest.mark.parametrize(
    ("add", "words"),
    [
        (lambda d: d.add_campaign("c", FAILED, 1), "is no decision"),
        (lambda d: d.add_campaign("c", ([ACTION], [0, 0.5, 1, 1]), 1), "no such choice"),
        (lambda d: d.add_campaign("c", {ACTION: LOOKS}, -1), "from 0 up"),
        (lambda d: d.add_campaign("c", {("action", 1): LOOKS}, 1), "decisions of slice 0"),
        (lambda d: d.add_survey("s", {ACTION: LOOKS}, [2, 3, 4]), "one for each"),
        (lambda d: d.add_survey("looking[0]", {ACTION: LOOKS}, 2), "already in use"),
        (lambda d: d.add_budget("b", ["lookin"], 5), "'looking'"),
        (lambda d: d.add_budget("b", ["damage"], 5), "follow from decisions"),
        (lambda d: d.add_budget("b", [], 5, ahead=["boat"]), "Move it"),
        (lambda d: d.add_budget("b", ["refund"], 5), "negative"),
        (lambda d: d.add_sum_constraint("r", FAILED, [1, -1], limit=1), "from 0 up"),
    ],
)
def test_a_wrong_one_is_refused(add, words):
    plant = pumps(2)
    plant.add_campaign("boat", {ACTION: LOOKS}, 2)
    plant.add_cost("refund", [("action[0]", 0)], [0, 0, -1, 0])
    with pytest.raises(dp.InputError, match=words):
        add(plant), plant.check_model()
