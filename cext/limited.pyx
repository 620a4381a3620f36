# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""Solving a model with constraints. See docs/safety.md.

AO* searches the graph of beliefs (store, graph, search), which gives the policy. The lower bound at
its leaves comes from an abstraction: an automaton that bars actions by the history, and points
between which beliefs are interpolated. Where the graph is too wide, the policy comes from alpha
vectors with cones of safe beliefs (cones). The terms are those of engine.pyx, and:

    state   of the automaton, unless it is called hidden
    gain    a lower bound, less that of the underlying MDP
"""

cimport cython
from libc.float cimport DBL_MAX, DBL_MIN
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, fabs, log, sqrt, sqrtf
from libc.stdint cimport INT64_MAX, int64_t, uint8_t, uint64_t
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy, memset

import numpy as np

include "runtime/native.pxi"
include "runtime/memory.pxi"
include "runtime/panels.pxi"
include "runtime/short.pxi"
include "bounds/simplex.pxi"
include "bounds/groups.pxi"
include "limited/model.pxi"
include "limited/stages.pxi"
include "limited/automaton.pxi"
include "limited/points.pxi"
include "limited/mesh.pxi"
include "limited/abstraction.pxi"
include "limited/store.pxi"
include "limited/graph.pxi"
include "limited/search.pxi"
include "limited/cones.pxi"
