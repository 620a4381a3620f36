# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True
"""The loops over the components of many lives of a structure, without the GIL.

Every array is trusted: ``dbnpomdp.structures`` makes them, and checks those that it reads from a
file. ``z`` is a value of the common factor throughout.
"""

from libc.math cimport logf
from libc.stdint cimport int16_t, int32_t, uint8_t, uint64_t
from libc.stdlib cimport qsort
from libc.string cimport memcpy, memset

import numpy as np

include "structures/chains.pxi"
include "structures/beliefs.pxi"
include "structures/groups.pxi"
include "structures/nodes.pxi"
include "structures/values.pxi"
include "structures/choice.pxi"
