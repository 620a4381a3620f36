from . import maintenance as maintenance
from . import plots as plots
from .compiler import compile_pomdp as compile_pomdp
from .errors import DbnPomdpError as DbnPomdpError
from .errors import DbnPomdpWarning as DbnPomdpWarning
from .errors import InputError as InputError
from .errors import LimitError as LimitError
from .formats import read_policy as read_policy
from .formats import read_pomdp as read_pomdp
from .formats import write_policy as write_policy
from .formats import write_pomdp as write_pomdp
from .loading import load as load
from .network import DynamicInfluenceDiagram as DynamicInfluenceDiagram
from .network import SparseCPD as SparseCPD
from .network import from_pgmpy as from_pgmpy
from .network import infer as infer
from .network import learn_cpd as learn_cpd
from .pomdp import POMDP as POMDP
from .pomdp import Belief as Belief
from .pomdp import Policy as Policy
from .pomdp import Term as Term
from .pomdp import evaluate as evaluate
from .pomdp import simulate as simulate
from .solvers import Solution as Solution
from .solvers import solve as solve

__version__: str
