"""The pgmpy side: the diagram, its CPDs, learning them, unrolling and inference."""

from dbnpomdp.network.diagram import DynamicInfluenceDiagram
from dbnpomdp.network.importing import from_pgmpy
from dbnpomdp.network.inference import Posterior, infer
from dbnpomdp.network.learning import count_states, learn_cpd
from dbnpomdp.network.sparse_cpd import SparseCPD

__all__ = [
    "DynamicInfluenceDiagram",
    "Posterior",
    "SparseCPD",
    "count_states",
    "from_pgmpy",
    "infer",
    "learn_cpd",
]
