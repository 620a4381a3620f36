# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True
"""The inner loops of ``pomdp.system`` and ``solvers.systems``, without the GIL.

Every array is trusted: those packages make them, and their ``fits`` methods check stored ones.
``z`` is a value of the common factor throughout.
"""

cimport cython
from libc.math cimport INFINITY, exp, fabs, log, logf
from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t, uint64_t
from libc.stdlib cimport qsort
from libc.string cimport memcmp, memcpy, memmove, memset

import numpy as np

cdef extern from "systems/by_factor.h" nogil:
    void prefetch(const double*, int)
    void sum_states(const double*, const double*, int, int, double*)
    void sum_states_twice(const double*, const double*, const double*, int, int, double*)
    void mean_hazards(
        const double*, int64_t, const int32_t*, int, const double*, int, double*, double*
    )
    void sum_factors(const double*, const double*, int, int, double*)
    void scale_both_ways(const double*, const double*, const double*, int, int, double*)
    void gather_states(
        const double*, const int32_t*, const int32_t*, const double*, int, int, double*
    )
    void move_states(
        const double*, const int32_t*, const int32_t*, const double*, int, int, double*
    )
    void move_states_by_factor(
        const double*, const int32_t*, const int32_t*, const double*, int, int, double*
    )
    void pass_levels(const float*, const float*, float, int, int, float*)
    float least_product(const float*, const float*, int, int)

include "systems/chains.pxi"
include "systems/hazards.pxi"
include "systems/beliefs.pxi"
include "systems/innovations.pxi"
include "systems/groups.pxi"
include "systems/foresight.pxi"
include "systems/cover.pxi"
include "systems/precaution.pxi"
include "systems/limit.pxi"
include "systems/budget.pxi"
include "systems/knapsack.pxi"
include "systems/grid.pxi"
include "systems/best_response.pxi"
include "systems/policy.pxi"
