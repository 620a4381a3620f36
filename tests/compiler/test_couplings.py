"""Which costs on counts become campaigns, and which components are of one kind."""

import numpy as np

import dbnpomdp as dp
from dbnpomdp.compiler.couplings import Couplings
from dbnpomdp.compiler.join import kinds_of
from dbnpomdp.pomdp.system import MAX_CAMPAIGNS, Campaigns, Group, SystemLimit
from tests.compiler.demanding import ACTION, pumps


def system_of(plant):
    return dp.compile_pomdp(plant, 0.9, 3, flat=False).factoring.system


def test_several_set_up_costs_are_kinds_of_campaign():
    plant = pumps(3)
    plant.add_count_cost("boat", {ACTION: "look"}, [0, 4])
    plant.add_count_cost("bulk", {ACTION: "look"}, [0, 4, 6])
    for step, cost in enumerate([7, 8]):
        crane = {("action[0]", step): "renew"}, {("action[2]", step): "renew"}
        plant.add_count_cost(("crane", step), list(crane), [0, cost])
    system = system_of(plant)
    assert system.campaigns.names == ("boat", "crane")
    assert system.campaigns.cost.tolist() == [[4, 7], [4, 8], [4, 0]]
    assert system.campaigns_of[system.kinds].tolist() == [[0, 1, 2, 0], [0, 1, 0, 0], [0, 1, 2, 0]]
    assert [group.name for group in system.groups] == ["bulk"] and len(system.chains) == 1


def test_set_up_costs_stay_costs_on_counts_if_too_many_or_if_no_action_would_be_free():
    plant = pumps(2)
    plant.add_count_cost("crew", {ACTION: ["look", "renew", "both"]}, [0, 1])
    plant.add_count_cost("fuel", {ACTION: "run"}, [0, 1])
    for number in range(MAX_CAMPAIGNS):
        plant.add_count_cost(f"fee {number}", {ACTION: "look"}, [0, 1])
    assert [one.name for one in system_of(plant).groups] == ["fuel", f"fee {MAX_CAMPAIGNS - 1}"]


def test_like_components_are_of_one_kind_only_in_like_groups_and_under_like_demands():
    def group(members, tolerated=0):
        return Group.k_out_of_n("", np.array(members), tolerated, np.ones(3))

    def kinds(keys, *groups, limit=None):
        return kinds_of(keys, Couplings(Campaigns(np.zeros(3)), groups, limit)).tolist()

    assert kinds("ababa", group([0, 1]), group([3, 2])) == [0, 1, 0, 1, 2]
    assert kinds("aaaa", group([0, 1]), group([2, 3], 1)) == [0, 0, 1, 1]
    assert kinds("aaaa", group([0, 1]), group([1, 2])) == [0, 1, 2, 3]
    limit = SystemLimit(np.array([1.0, 1, 1, 2]), np.array([1.0, 2]), 1)
    assert kinds("aaaa", group([0, 1]), group([2, 3]), limit=limit) == [0, 0, 1, 2]
