"""The pgmpy side: the diagram, its CPDs, learning them, unrolling and inference."""

from dbnpomdp.network.diagram import DynamicInfluenceDiagram
from dbnpomdp.network.learning import count_states, learn_cpd
from dbnpomdp.network.sparse_cpd import SparseCPD

__all__ = ["DynamicInfluenceDiagram", "SparseCPD", "count_states", "learn_cpd"]
