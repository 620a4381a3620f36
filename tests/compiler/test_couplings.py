"""Which costs on counts become campaigns, and which components are of one kind."""

import numpy as np

from dbnpomdp.compiler.couplings import Couplings
from dbnpomdp.compiler.join import kinds_of
from dbnpomdp.pomdp.system import Campaigns, Group, SystemLimit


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
