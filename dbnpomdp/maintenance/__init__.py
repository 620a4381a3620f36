"""Deteriorating components: cases, their plans, and the use of a plan in service.

This is the public face of the layers below it.
"""

from dbnpomdp.analysis.information import Saving
from dbnpomdp.cases.actions import Failure, Repair
from dbnpomdp.cases.campaigns import Campaign
from dbnpomdp.cases.inspections import Inspection
from dbnpomdp.cases.safety import Collapse, Safety
from dbnpomdp.cases.structure import GroupFailure, Structure
from dbnpomdp.evaluation.comparison import Compared, Comparison, compare
from dbnpomdp.evaluation.sensitivity import Sensitivity, sensitivity
from dbnpomdp.evaluation.validation import validate
from dbnpomdp.learning.choice import Network
from dbnpomdp.learning.tables import NetworkTables
from dbnpomdp.maintenance.case import Case, load_case
from dbnpomdp.physics.chain import Tables
from dbnpomdp.physics.crack import Crack
from dbnpomdp.physics.gamma import GammaProcess
from dbnpomdp.physics.growth_law import GrowthLaw
from dbnpomdp.physics.paris import Paris
from dbnpomdp.physics.paths import Paths
from dbnpomdp.physics.simulator import Simulator
from dbnpomdp.physics.sn import SN
from dbnpomdp.physics.sn_curves import SNCurve
from dbnpomdp.physics.spectrum import Spectrum
from dbnpomdp.physics.wastage import Wastage
from dbnpomdp.planning.check import Validation
from dbnpomdp.planning.component.information import value_of_information
from dbnpomdp.planning.component.model import CaseModel
from dbnpomdp.planning.component.rules.rule import Rule
from dbnpomdp.planning.component.study import DiscretisationStudy, study_discretisation
from dbnpomdp.planning.plan import Plan
from dbnpomdp.planning.structure.plan import StructurePlan
from dbnpomdp.planning.structure.rule import StructureRule
from dbnpomdp.records.state import State
from dbnpomdp.service.advice import Advice, advise
from dbnpomdp.service.portfolio.results import Portfolio
from dbnpomdp.service.portfolio.run import plan_portfolio
from dbnpomdp.service.work_list import WorkList

__all__ = [
    "SN",
    "Advice",
    "Campaign",
    "Case",
    "CaseModel",
    "Collapse",
    "Compared",
    "Comparison",
    "Crack",
    "DiscretisationStudy",
    "Failure",
    "GammaProcess",
    "GroupFailure",
    "GrowthLaw",
    "Inspection",
    "Network",
    "NetworkTables",
    "Paris",
    "Paths",
    "Plan",
    "Portfolio",
    "Repair",
    "Rule",
    "SNCurve",
    "Safety",
    "Saving",
    "Sensitivity",
    "Simulator",
    "Spectrum",
    "State",
    "Structure",
    "StructurePlan",
    "StructureRule",
    "Tables",
    "Validation",
    "Wastage",
    "WorkList",
    "advise",
    "compare",
    "load_case",
    "plan_portfolio",
    "sensitivity",
    "study_discretisation",
    "validate",
    "value_of_information",
]
