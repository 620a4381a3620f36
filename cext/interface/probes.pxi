# Ways in for the tests, which set single kernels against numpy and scipy.
#
# Uses: bounds/alphas, bounds/hull, setup.

import numpy as np


def probe_mix(
    const double[:, ::1] points, const double[::1] gains, const double[::1] belief,
    double[::1] charges, const int[::1] hints, kernels,
):
    """The weights that `mix` finds, and their penalty."""
    cdef Ledger ledger = Ledger(0, 0, 0, False)
    cdef double[::1] corners = np.zeros(len(belief))
    cdef float[:, ::1] rough = np.zeros((2, len(belief)), dtype=np.float32)
    cdef Hull hull
    cdef Mixer mixer
    cdef Share[MOST_COLUMNS] hinted
    cdef Point* made = <Point*>allocate_or_raise(&ledger, len(points) * sizeof(Point))
    cdef int index
    weights = np.zeros(len(points))
    memset(&hull, 0, sizeof(Hull))
    memset(&mixer, 0, sizeof(Mixer))
    hull.size, hull.corners, hull.worst = len(belief), &corners[0], &charges[0]
    hull.charges, hull.sketch_weights = &rough[0, 0], &rough[1, 0]
    hull.key_weights = &corners[0]  # no point is looked up
    set_charges(&hull)
    set_sketch_weights(&hull)
    mixer_create(&mixer, &ledger, kernels_named(kernels), hull.size)
    for index in range(len(points)):
        made[index].belief, made[index].lower = <double*>&points[index, 0], gains[index]
        made[index].corner = -1
        add_point(&ledger, &mixer, &hull, &made[index])
    for index in range(len(hints)):
        hinted[index].slot = hints[index]
    mix(&mixer, &hull, &belief[0], hinted, len(hints), 0)
    penalty = weigh_shares(
        mixer.lp.simd, &hull, &belief[0], mixer.shares, mixer.share_count, 0, mixer.residual
    )
    for index in range(mixer.share_count):
        weights[mixer.shares[index].slot] += mixer.shares[index].weight
    mixer_destroy(&mixer, &ledger)
    hull_destroy(&ledger, &hull)
    release(&ledger, made)
    return weights, penalty


def probe_lowest(const double[:, ::1] vectors, const double[:, ::1] beliefs, kernels):
    """The row of the vector that the scan finds lowest at each of up to four beliefs."""
    cdef Ledger ledger = Ledger(0, 0, 0, False)
    cdef double[::1] lowest = np.zeros(vectors.shape[1])
    cdef AlphaSet alphas = AlphaSet(
        len(lowest), List(NULL, 0, 0), NULL, Panels(NULL, 0), &lowest[0]
    )
    cdef Scan scan = Scan(NULL, NULL, NULL, False)
    cdef Vector* made = <Vector*>allocate_or_raise(&ledger, len(vectors) * sizeof(Vector))
    cdef (Vector*)[QUERIES] found
    cdef int index
    scan_create(&scan, &ledger, kernels_named(kernels), alphas.size)
    for index in range(len(vectors)):
        made[index].values = <double*>&vectors[index, 0]
        add_vector(&ledger, &alphas, &made[index], NULL)
    find_lowest(&scan, &alphas, &beliefs[0, 0], len(beliefs), found)
    rows = [found[index].column for index in range(len(beliefs))]
    scan_destroy(&scan, &ledger)
    release(&ledger, alphas.vectors.items)
    release(&ledger, alphas.panels.entries)
    release(&ledger, made)
    return rows
