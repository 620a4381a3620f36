# The sums over a step's inspections that ``pomdp.system.control_variates`` needs. Uses beliefs.pxi.


def sum_innovations(
    const Py_ssize_t[::1] episode_of, const int32_t[::1] pair_of, const double[:, ::1] innovations,
    const double[:, :, ::1] likelihood, const double[:, ::1] usual, const double[:, ::1] severe,
    double[:, ::1] out,
):
    """``out[sum, episode]``: the findings' surprise and its variance, then the same of detections.

    A finding's surprise is its log-likelihood ratio, of ``severe`` weights of z to ``usual`` ones.
    """
    cdef Py_ssize_t n, finding, episode
    cdef int factors = usual.shape[1]
    cdef const double* given_z
    cdef double ratio, p, mean, square
    with nogil:
        for n in range(innovations.shape[0]):
            episode, mean, square = episode_of[n], 0, 0
            for finding in range(innovations.shape[1]):
                given_z = &likelihood[pair_of[n], finding, 0]
                ratio = log(
                    (dot(given_z, &severe[episode, 0], factors) + 1e-9)
                    / (dot(given_z, &usual[episode, 0], factors) + 1e-9)
                )
                # The finding's probability. A sure one gets 0, and has no variance either way.
                p = (innovations[n, finding] > 0) - innovations[n, finding]
                mean += p * ratio
                square += p * ratio * ratio
                out[0, episode] += innovations[n, finding] * ratio
                if finding == 0:
                    out[2, episode] -= innovations[n, 0]
                    out[3, episode] += p * (1 - p)
            out[1, episode] += max(square - mean * mean, 0)
