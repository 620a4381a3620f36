"""Deteriorating components: cases, their plans, and the use of a plan in service.

This is the public face of the layers below it. They hold checked data and compute; the classes here
add the verbs and the words.
"""

from dbnpomdp.cases.actions import Failure, Repair
from dbnpomdp.cases.inspections import Inspection
from dbnpomdp.cases.safety import Safety
from dbnpomdp.cases.structure import GroupFailure, Structure
from dbnpomdp.learning.choice import Network
from dbnpomdp.maintenance.advice import advise
from dbnpomdp.maintenance.case import Case, load_case
from dbnpomdp.maintenance.comparison import compare
from dbnpomdp.maintenance.plan import Plan
from dbnpomdp.maintenance.rule import Rule
from dbnpomdp.maintenance.structure import StructurePlan
from dbnpomdp.maintenance.structure_rule import StructureRule
from dbnpomdp.maintenance.validation import validate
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
from dbnpomdp.planning.information import value_of_information
from dbnpomdp.planning.study import study_discretisation
from dbnpomdp.service.portfolio.run import plan_portfolio

__all__ = [
    "SN",
    "Case",
    "Crack",
    "Failure",
    "GammaProcess",
    "GroupFailure",
    "GrowthLaw",
    "Inspection",
    "Network",
    "Paris",
    "Paths",
    "Plan",
    "Repair",
    "Rule",
    "SNCurve",
    "Safety",
    "Simulator",
    "Spectrum",
    "Structure",
    "StructurePlan",
    "StructureRule",
    "Tables",
    "Wastage",
    "advise",
    "compare",
    "load_case",
    "plan_portfolio",
    "study_discretisation",
    "validate",
    "value_of_information",
]
