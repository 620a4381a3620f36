from .diagram import DynamicInfluenceDiagram as DynamicInfluenceDiagram
from .fit_result import FitResult as FitResult
from .importing import from_pgmpy as from_pgmpy
from .inference import Posterior as Posterior
from .inference import infer as infer
from .learning import learn_cpd as learn_cpd
from .sparse_cpd import SparseCPD as SparseCPD
