"""Names for annotations, whose modules are slow to import or stand in a higher layer.

Write ``"lazy.Series"``. A type checker reads the imports below, and ``typing.get_type_hints``
imports the name when it is asked. A name imported under ``TYPE_CHECKING`` serves only the first.
"""

from importlib import import_module
from typing import TYPE_CHECKING

_MODULES = {
    "Branch": "dbnpomdp.planning.component.tree",
    "ByRating": "dbnpomdp.planning.component.by_rating",
    "Case": "dbnpomdp.maintenance.case",
    "DynamicInfluenceDiagram": "dbnpomdp.network",
    "Index": "pandas",
    "Plan": "dbnpomdp.planning.plan",
    "RankedProgramme": "dbnpomdp.planning.structure.ranking",
    "Series": "pandas",
    "TabularCPD": "pgmpy.factors.discrete",
}

if TYPE_CHECKING:
    from pandas import Index as Index
    from pandas import Series as Series
    from pgmpy.factors.discrete import TabularCPD as TabularCPD

    from dbnpomdp.maintenance.case import Case as Case
    from dbnpomdp.network import DynamicInfluenceDiagram as DynamicInfluenceDiagram
    from dbnpomdp.planning.component.by_rating import ByRating as ByRating
    from dbnpomdp.planning.component.tree import Branch as Branch
    from dbnpomdp.planning.plan import Plan as Plan
    from dbnpomdp.planning.structure.ranking import RankedProgramme as RankedProgramme
else:

    def __getattr__(name: str) -> type:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_MODULES[name]), name)
