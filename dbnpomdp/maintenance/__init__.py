"""Deteriorating components: cases, their plans, and the use of a plan in service.

This is the public face of the layers below it.
"""

from dbnpomdp.analysis.information import Saving
from dbnpomdp.cases.actions import Failure, Repair
from dbnpomdp.cases.campaigns import Campaign
from dbnpomdp.cases.conditions import Condition
from dbnpomdp.cases.inspections import Inspection
from dbnpomdp.cases.safety import Collapse, Safety
from dbnpomdp.cases.structure import GroupFailure, Structure
from dbnpomdp.evaluation.comparison import Compared, Comparison, compare
from dbnpomdp.evaluation.sensitivity import Sensitivity, sensitivity
from dbnpomdp.evaluation.validation import validate
from dbnpomdp.fitting.fit import Fit
from dbnpomdp.fitting.growth.gamma import fit_gamma
from dbnpomdp.fitting.growth.paris import fit_paris
from dbnpomdp.fitting.pod.fit import fit_pod
from dbnpomdp.fitting.ratings.fit import RatingsFit
from dbnpomdp.fitting.ratings.fitting import fit_ratings
from dbnpomdp.learning.choice import Network
from dbnpomdp.learning.tables import NetworkTables
from dbnpomdp.maintenance.case import Case, load_case
from dbnpomdp.physics.chain import Tables
from dbnpomdp.physics.crack import Crack
from dbnpomdp.physics.gamma import GammaProcess
from dbnpomdp.physics.growth_law import GrowthLaw
from dbnpomdp.physics.paris import Paris
from dbnpomdp.physics.paths import Paths
from dbnpomdp.physics.ratings import Ratings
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
from dbnpomdp.planning.draws import AcrossDraws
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
    "AcrossDraws",
    "Advice",
    "Campaign",
    "Case",
    "CaseModel",
    "Collapse",
    "Compared",
    "Comparison",
    "Condition",
    "Crack",
    "DiscretisationStudy",
    "Failure",
    "Fit",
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
    "Ratings",
    "RatingsFit",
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
    "fit_gamma",
    "fit_paris",
    "fit_pod",
    "fit_ratings",
    "load_case",
    "plan_portfolio",
    "sensitivity",
    "study_discretisation",
    "validate",
    "value_of_information",
]
