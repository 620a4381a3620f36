"""A POMDP of many components, kept in factored form.

Each component is a ``Chain``: any POMDP, whose state may be partly known. The components are
independent given one static ``CommonFactor``, so ``Beliefs`` stay exact at a cost that is linear in
their number (Luque and Straub, 2016). Only the objects of ``couplings`` and ``demands`` join them
otherwise.

An *episode* is one simulated history, up to the horizon. ``rollout`` steps many at once, and
``run_batch`` and ``Estimate`` give a policy's expected cost. ``solvers.systems`` finds the policy.
"""

from dbnpomdp.pomdp.compliance import Compliance
from dbnpomdp.pomdp.system.accounts import Codes
from dbnpomdp.pomdp.system.actions import Actions, Repair
from dbnpomdp.pomdp.system.assembly import system_of_chains
from dbnpomdp.pomdp.system.barring import (
    barred_actions,
    hazards_by_repair,
    permitted_repairs,
    surveys_due,
)
from dbnpomdp.pomdp.system.beliefs import Beliefs, Forecast
from dbnpomdp.pomdp.system.chain import FAILED, FAILING, Chain
from dbnpomdp.pomdp.system.control_variates import (
    ObservationControlVariates,
    fitted_control_variate,
)
from dbnpomdp.pomdp.system.couplings import (
    MAX_CAMPAIGNS,
    NEXT_CAMPAIGN,
    THIS_CAMPAIGN,
    Campaigns,
    Group,
    Limits,
)
from dbnpomdp.pomdp.system.decision import Decision, SystemPolicy
from dbnpomdp.pomdp.system.demands import Budget, Demands, Surveys, SystemLimit
from dbnpomdp.pomdp.system.estimate import Batch, Estimate, mean_cost, run_batch
from dbnpomdp.pomdp.system.factor import CommonFactor
from dbnpomdp.pomdp.system.foresight import share_of_limit
from dbnpomdp.pomdp.system.model import Corrective, Cost, SystemModel, steps_for
from dbnpomdp.pomdp.system.pool import NONE, ONE, ZERO, Flags, Indices, Pool, PoolBuilder, Singles
from dbnpomdp.pomdp.system.shield import Enforced, Reason, ShieldSettings, enforced, shielded
from dbnpomdp.pomdp.system.simulation import (
    COST_TERMS,
    BatchPolicy,
    Environment,
    Events,
    ModelEnvironment,
    SimulatedStep,
    Trajectory,
    batch_size,
    most_likely_trajectory,
    rollout,
)
from dbnpomdp.pomdp.system.starts import Starts
from dbnpomdp.pomdp.system.writing import WrittenOut, written_out

__all__ = [
    "COST_TERMS",
    "FAILED",
    "FAILING",
    "MAX_CAMPAIGNS",
    "NEXT_CAMPAIGN",
    "NONE",
    "ONE",
    "THIS_CAMPAIGN",
    "ZERO",
    "Actions",
    "Batch",
    "BatchPolicy",
    "Beliefs",
    "Budget",
    "Campaigns",
    "Chain",
    "Codes",
    "CommonFactor",
    "Compliance",
    "Corrective",
    "Cost",
    "Decision",
    "Demands",
    "Enforced",
    "Environment",
    "Estimate",
    "Events",
    "Flags",
    "Forecast",
    "Group",
    "Indices",
    "Limits",
    "ModelEnvironment",
    "ObservationControlVariates",
    "Pool",
    "PoolBuilder",
    "Reason",
    "Repair",
    "ShieldSettings",
    "SimulatedStep",
    "Singles",
    "Starts",
    "Surveys",
    "SystemLimit",
    "SystemModel",
    "SystemPolicy",
    "Trajectory",
    "WrittenOut",
    "barred_actions",
    "batch_size",
    "enforced",
    "fitted_control_variate",
    "hazards_by_repair",
    "mean_cost",
    "most_likely_trajectory",
    "permitted_repairs",
    "rollout",
    "run_batch",
    "share_of_limit",
    "shielded",
    "steps_for",
    "surveys_due",
    "system_of_chains",
    "written_out",
]
