"""Which costs on counts become a campaign, and which components are of one kind."""

import numpy as np
import pytest

from dbnpomdp.compiler.couplings import couplings_of
from dbnpomdp.compiler.drafts import Draft
from dbnpomdp.compiler.join import kinds_of
from dbnpomdp.compiler.separation import Count
from dbnpomdp.network.counts import CountTable
from dbnpomdp.network.model import Amount
from dbnpomdp.network.parent_table import ParentTable
from dbnpomdp.network.parts import DiagramParts
from dbnpomdp.network.sparse_cpd import SparseCPD
from dbnpomdp.pomdp.system import Actions, Group, Repair

ACTIONS = Actions({"look": 2}, {"mend": Repair()}, ((None, None), ("look", None), (None, "mend")))
ACTION, LOOKED = ("action", 0), ("looked", 0)


def by_year(first=0, remembered=(0, 1, 0), repairs=(0, 0, 1), members=(0, 1), values=(0, 1, 1)):
    parts = DiagramParts()
    parts.add_decision("action", ["nothing", "look", "mend"])
    parts.add_state("looked", ["no", "yes"], observed=True)
    parts.add_cpds(
        SparseCPD.deterministic(LOOKED, 2, first, []),
        SparseCPD.deterministic(("looked", 1), 2, remembered, [ACTION]),
    )
    model, values = parts.checked(), np.array(values, dtype=float)

    def count(price, *tables):
        events, *since = ((ParentTable(p, np.array(t, dtype=float)),) * 2 for p, t in tables)
        amount = Amount("cost", {None: CountTable(events, values, *since)}, np.full(4, price))
        return Count("", amount, members, "campaign")

    counts = [
        count(7.0, ((LOOKED, ACTION), [repairs, [1, 1, 1]]), ((LOOKED,), [0, 1])),
        count(5.0, ((ACTION,), [0, 1, 0])),
    ]
    return couplings_of(
        counts, [Draft(model, model.joint_actions())] * (max(members) + 1), 4, ACTIONS
    )


def test_a_set_up_cost_that_the_last_inspection_has_paid_is_a_campaign_of_its_year():
    campaign, groups = by_year()
    assert campaign.costs.tolist() == [[7, 5]] * 4 and not groups


@pytest.mark.parametrize(
    "change",
    [
        {"first": 1},
        {"remembered": (0, 1, 1)},
        {"repairs": (0, 1, 1)},
        {"members": (0, 2)},
        {"values": (0, 1, 2)},
    ],
)
def test_costs_that_are_only_near_to_that_stay_costs_on_counts(change):
    campaign, groups = by_year(**change)
    assert campaign.next_cost is None and groups[0].cost.any() and groups[0].credited


def test_like_components_are_of_one_kind_only_in_like_groups():
    def group(members, tolerated=0):
        return Group.k_out_of_n("", np.array(members), tolerated, np.ones(3))

    assert kinds_of("ababa", [group([0, 1]), group([3, 2])]).tolist() == [0, 1, 0, 1, 2]
    assert kinds_of("aaaa", [group([0, 1]), group([2, 3], 1)]).tolist() == [0, 0, 1, 1]
    assert kinds_of("aaaa", [group([0, 1]), group([1, 2])]).tolist() == [0, 1, 2, 3]
