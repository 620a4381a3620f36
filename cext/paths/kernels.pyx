# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
"""Drawing scores and growing cracks, without the GIL. ``loops.h`` says what each loop does.

A grid is a triple: its values, its first point and its last.
"""

from libc.string cimport memcpy, memset

import numpy as np


cdef extern from "paths/loops.h" nogil:
    enum:
        TRAITS
        BATCH
        ROW_MARGIN

    ctypedef struct Grid:
        const float *values
        int count
        float first, per_unit

    ctypedef struct ClosedForm:
        const float *start
        const float *slope
        const float *inverse
        Grid warp
        float largest

    ctypedef struct StagedLaw:
        const float *factors
        Grid depths, aspects
        int tips
        Grid moments[2]
        float m[2]
        float log_threshold
        int splits_spectrum

    ctypedef struct Growth:
        float *sizes[2]
        float *lives
        float *scratch
        Py_ssize_t stride
        int ages
        float until, critical, largest

    ctypedef struct PathLoops:
        const char *name
        void (*normals)(const int *, Py_ssize_t, float *) noexcept nogil
        void (*interpolate)(const Grid *, const float *, Py_ssize_t, float *) noexcept nogil
        void (*sizes)(const ClosedForm *, const float *, float, Py_ssize_t, float *) noexcept nogil
        void (*sound_ages)(const ClosedForm *, float, int, Py_ssize_t, float *) noexcept nogil
        int (*step_cracks)(const StagedLaw *, float[][BATCH], int, const Growth *) noexcept nogil

    const PathLoops *available_path_loops(int rank)


cdef const PathLoops *loops = available_path_loops(0)


def use_loops(int rank):
    """For tests: switch to the loops of this rank, and give their name, or None past the last."""
    global loops
    if available_path_loops(rank) == NULL:
        return None
    loops = available_path_loops(rank)
    return loops.name.decode()


cdef Grid axis(Py_ssize_t count, double first, double last) except *:
    if count < 2 or not first < last:
        raise ValueError("A grid needs two points or more, in rising order.")
    return Grid(values=NULL, count=<int>count, first=first, per_unit=(count - 1) / (last - first))


cdef Grid to_grid(grid) except *:
    cdef const float[::1] values = grid[0]
    cdef Grid found = axis(len(values), grid[1], grid[2])
    found.values = &values[0]
    return found


cdef ClosedForm to_form(const float[:, ::1] columns, warp, float largest) except *:
    cdef ClosedForm form
    if columns.shape[0] != 3:
        raise ValueError("A path in closed form has three numbers.")
    form.start, form.slope, form.inverse = &columns[0, 0], &columns[1, 0], &columns[2, 0]
    form.warp, form.largest = Grid(values=NULL, count=0, first=0, per_unit=0), largest
    if warp is not None:
        form.warp = to_grid(warp)
    return form


def normals(const int[::1] words):
    """A standard normal score for each of an even number of random words."""
    scores = np.empty(len(words) // 2 * 2, dtype=np.float32)
    cdef float[::1] out = scores
    with nogil:
        loops.normals(&words[0], out.shape[0] // 2, &out[0])
    return scores


def interpolate(grid, const float[::1] at):
    values = np.empty(len(at), dtype=np.float32)
    cdef float[::1] out = values
    cdef Grid table = to_grid(grid)
    with nogil:
        loops.interpolate(&table, &at[0], at.shape[0], &out[0])
    return values


def sizes_by_age(const float[:, ::1] columns, warp, float largest, int years):
    """``[age, path]``, for paths in closed form."""
    sizes = np.empty((years + 1, columns.shape[1]), dtype=np.float32)
    cdef float[:, ::1] out = sizes
    cdef ClosedForm form = to_form(columns, warp, largest)
    cdef int age
    with nogil:
        for age in range(years + 1):
            loops.sizes(&form, NULL, age, out.shape[1], &out[age, 0])
    return sizes


def sizes_at(const float[:, ::1] columns, warp, float largest, const float[::1] ages):
    """The size of each path in closed form at its one of ``ages``."""
    if len(ages) != columns.shape[1]:
        raise ValueError("Each path needs one age.")
    sizes = np.empty(len(ages), dtype=np.float32)
    cdef float[::1] out = sizes
    cdef ClosedForm form = to_form(columns, warp, largest)
    with nogil:
        loops.sizes(&form, &ages[0], 0, ages.shape[0], &out[0])
    return sizes


def sound_ages(const float[:, ::1] columns, warp, float largest, float critical, int years):
    """How many of the ages from 0 to ``years`` find each path in closed form sound."""
    counts = np.empty(columns.shape[1], dtype=np.float32)
    cdef float[::1] out = counts
    cdef ClosedForm form = to_form(columns, warp, largest)
    with nogil:
        loops.sound_ages(&form, critical, years, out.shape[0], &out[0])
    return counts.astype(np.int16)


cdef StagedLaw to_law(tables) except *:
    cdef const float[:, :, ::1] factors = tables.factors
    cdef StagedLaw law
    if not 1 <= factors.shape[0] <= 2:
        raise ValueError("A crack has one tip or two.")
    law.factors, law.tips = &factors[0, 0, 0], <int>factors.shape[0]
    law.depths = axis(factors.shape[1], tables.depths[0], tables.depths[1])
    law.aspects = axis(factors.shape[2], tables.aspects[0], tables.aspects[1])
    law.log_threshold, law.splits_spectrum = tables.log_threshold, tables.splits_spectrum
    for stage in range(2):
        law.moments[stage], law.m[stage] = to_grid(tables.moments[stage]), tables.m[stage]
    if law.moments[0].count != law.moments[1].count:
        raise ValueError("The moments of both stages need the same points.")
    return law


def grow_cracks(
    tables, const float[:, ::1] traits, int ages, float until, float critical, float largest
):
    """``sizes[tip, age, path]`` for the first ``ages``, and each life that ends by ``until``."""
    cdef StagedLaw law = to_law(tables)
    cdef Py_ssize_t first = 0, count = traits.shape[1]
    if traits.shape[0] != TRAITS:
        raise ValueError(f"A crack has {TRAITS} traits.")
    sizes, lives = np.empty((law.tips, ages, count), np.float32), np.empty(count, np.float32)
    cdef float[:, :, ::1] sizes_out = sizes
    cdef float[::1] lives_out = lives
    cdef float[::1] scratch = np.zeros(2 * BATCH * (ages + ROW_MARGIN), np.float32)
    cdef float batch[TRAITS][BATCH]
    cdef int row, length, has_ended = 1
    cdef Growth growth
    growth.stride, growth.ages, growth.until = count, ages, until
    growth.critical, growth.largest, growth.scratch = critical, largest, &scratch[0]
    with nogil:
        memset(batch, 0, sizeof(batch))
        while has_ended and first < count:
            length = <int>min(count - first, <Py_ssize_t>BATCH)
            for row in range(TRAITS):
                memcpy(batch[row], &traits[row, first], length * sizeof(float))
            for row in range(law.tips):
                growth.sizes[row] = &sizes_out[row, 0, first]
            growth.lives = &lives_out[first]
            has_ended = loops.step_cracks(&law, batch, length, &growth)
            first += length
    if not has_ended:
        raise ArithmeticError("The steps of a crack did not come to an end.")
    return sizes, lives
