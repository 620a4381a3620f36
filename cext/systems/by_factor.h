/* The hot loops over a table [state][z], such as a belief given each value of the common factor.
 *
 * Up to 24 sums are kept in registers at a time. A full grid of z has a multiple of four.
 * Where the C library can choose at run time, each loop is compiled for AVX2 too. setup.py forbids
 * the compiler to fuse multiply-adds, so these loops give the same digits on every machine.
 */
#ifndef DBNPOMDP_BY_FACTOR_H
#define DBNPOMDP_BY_FACTOR_H

#include <stdint.h>

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && \
    !defined(__SANITIZE_ADDRESS__)
#define WIDE __attribute__((target_clones("avx2", "default")))
#else
#define WIDE
#endif

typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));
#define AT(place) ((Four *)(place))
#define EACH for (int v = 0; v < vectors; v++)
#define INLINED static inline __attribute__((always_inline))

/* Asks for numbers that will soon be read. */
INLINED void prefetch(const double *numbers, int count) {
    for (int i = 0; i < count; i += 8) __builtin_prefetch(numbers + i, 0, 2);
}

/* Calls `some` for all of at least four z, so many vectors at a time. The last vector starts `back`
 * places early, and so overlaps the one before it. */
#define BY(vectors, some, ...) \
    for (; z + 4 * vectors < factors + 4; z += 4 * vectors) some( \
        __VA_ARGS__, table + z, factors, vectors, \
        z + 4 * vectors > factors ? z + 4 * vectors - factors : 0, out + z)
#define PLACE (4 * v - (v == vectors - 1) * back)

INLINED void sum_one(
    const double *amounts, int states, const double *table, int factors, int vectors, int back,
    double *out
) {
    Four sums[6] = {{0}};
    for (int s = 0; s < states; s++)
        if (amounts[s] != 0) EACH sums[v] += amounts[s] * *AT(table + s * factors + PLACE);
    EACH *AT(out + PLACE) = sums[v];
}

INLINED void sum_two(
    const double *first, const double *second, int states, const double *table, int factors,
    int vectors, int back, double *out
) {
    Four firsts[3] = {{0}}, seconds[3] = {{0}};
    for (int s = 0; s < states; s++) EACH {
        const Four some = *AT(table + s * factors + PLACE);
        firsts[v] += first[s] * some;
        seconds[v] += second[s] * some;
    }
    EACH {
        *AT(out + PLACE) = firsts[v];
        *AT(out + factors + PLACE) = seconds[v];
    }
}

INLINED void gather_some(
    const int32_t *starts, const int32_t *sources, const double *shares, int states,
    const double *table, int factors, int vectors, int back, double *out
) {
    for (int s = 0; s < states; s++, out += factors) {
        Four sums[6] = {{0}};
        for (int k = starts[s]; k < starts[s + 1]; k++)
            EACH sums[v] += shares[k] * *AT(table + (int64_t)sources[k] * factors + PLACE);
        EACH *AT(out + PLACE) = sums[v];
    }
}

/* out[z] is the sum over the states of amounts[state] * table[state][z]. */
WIDE static void sum_states(
    const double *amounts, const double *table, int states, int factors, double *out
) {
    int z = 0;
    if (factors >= 4) {
        BY(6, sum_one, amounts, states);
        BY(3, sum_one, amounts, states);
        BY(2, sum_one, amounts, states);
        BY(1, sum_one, amounts, states);
    }
    for (; z < factors; z++) {
        double sum = 0;
        for (int s = 0; s < states; s++) sum += amounts[s] * table[s * factors + z];
        out[z] = sum;
    }
}

/* The same for two vectors at once, and at least four z. `out` is [vector][z]. */
WIDE static void sum_states_twice(
    const double *first, const double *second, const double *table, int states, int factors,
    double *out
) {
    int z = 0;
    BY(3, sum_two, first, second, states);
    BY(2, sum_two, first, second, states);
    BY(1, sum_two, first, second, states);
}

/* The means over z of FAILED, and of FAILING given survival, in the rows `of` a table
 * [row][both][z]. Its rows are `stride` numbers apart. */
WIDE static void mean_hazards(
    const double *table, int64_t stride, const int32_t *of, int count, const double *weights,
    int factors, double *failed, double *hazards
) {
    for (int i = 0; i < count; i++) {
        const double *row = table + of[i] * stride;
        if (i + 4 < count) prefetch(table + of[i + 4] * stride, 2 * factors);
        Four before = {0}, now = {0};
        int z = 0;
        for (; z + 4 <= factors; z += 4) {
            before += *AT(row + z) * *AT(weights + z);
            now += *AT(row + factors + z) * *AT(weights + z);
        }
        failed[i] = (before[0] + before[2]) + (before[1] + before[3]);
        hazards[i] = (now[0] + now[2]) + (now[1] + now[3]);
        for (; z < factors; z++) {
            failed[i] += row[z] * weights[z];
            hazards[i] += row[factors + z] * weights[z];
        }
    }
    for (int i = 0; i < count; i++) {
        const double hazard = hazards[i] / (1 - failed[i] > 1e-12 ? 1 - failed[i] : 1e-12);
        hazards[i] = hazard < 1 ? hazard : 1;
    }
}

/* out[state] is the sum over z of table[state][z] * weights[z]. */
WIDE static void sum_factors(
    const double *weights, const double *table, int states, int factors, double *out
) {
    for (int s = 0; s < states; s++, table += factors) {
        Four sum = {0};
        int z = 0;
        for (; z + 4 <= factors; z += 4) sum += *AT(table + z) * *AT(weights + z);
        out[s] = (sum[0] + sum[2]) + (sum[1] + sum[3]);
        for (; z < factors; z++) out[s] += table[z] * weights[z];
    }
}

/* out[state][z] is table[state][z] * by_state[state] * by_factor[z]. It may be the table. */
WIDE static void scale_both_ways(
    const double *table, const double *by_state, const double *by_factor, int states, int factors,
    double *out
) {
    for (int s = 0; s < states; s++, table += factors, out += factors) {
        int z = 0;
        for (; z + 4 <= factors; z += 4)
            *AT(out + z) = *AT(table + z) * by_state[s] * *AT(by_factor + z);
        for (; z < factors; z++) out[z] = table[z] * by_state[s] * by_factor[z];
    }
}

/* `out` is the table of at least four z, moved to so many states by a matrix in sparse columns. */
WIDE static void gather_states(
    const double *table, const int32_t *starts, const int32_t *sources, const double *shares,
    int states, int factors, double *out
) {
    int z = 0;
    BY(6, gather_some, starts, sources, shares, states);
    BY(3, gather_some, starts, sources, shares, states);
    BY(2, gather_some, starts, sources, shares, states);
    BY(1, gather_some, starts, sources, shares, states);
}

/* Adds to `out` the table, moved by a matrix in sparse rows. This skips what is 0. */
static void move_states(
    const double *table, const int32_t *starts, const int32_t *targets, const double *shares,
    int states, int factors, double *out
) {
    for (int s = 0; s < states; s++)
        for (int z = 0; z < factors; z++) {
            const double source = table[s * factors + z];
            if (source == 0) continue;
            for (int k = starts[s]; k < starts[s + 1]; k++)
                out[targets[k] * factors + z] += shares[k] * source;
        }
}

/* The same, by a matrix with shares[entry][z]. */
WIDE static void move_states_by_factor(
    const double *table, const int32_t *starts, const int32_t *targets, const double *shares,
    int states, int factors, double *out
) {
    for (int s = 0; s < states; s++, table += factors)
        for (int k = starts[s]; k < starts[s + 1]; k++, shares += factors) {
            double *target = out + targets[k] * factors;
            int z = 0;
            for (; z + 4 <= factors; z += 4) *AT(target + z) += *AT(shares + z) * *AT(table + z);
            for (; z < factors; z++) target[z] += shares[z] * table[z];
        }
}

/* For each z, out[z] is `factor` times the vector values[z] times the square matrix[z]. */
WIDE static void pass_levels(
    const float *values, const float *matrix, float factor, int factors, int levels,
    float *restrict out
) {
    typedef float Eight __attribute__((vector_size(32), aligned(4), may_alias));
    for (int z = 0; z < factors; z++, values += levels, out += levels, matrix += levels * levels) {
        int to = 0;
        for (; to + 8 <= levels; to += 8) {
            Eight even = {0}, odd = {0};
            int from = 0;
            for (; from + 2 <= levels; from += 2) {
                even += values[from] * *(const Eight *)(matrix + from * levels + to);
                odd += values[from + 1] * *(const Eight *)(matrix + (from + 1) * levels + to);
            }
            if (from < levels) even += values[from] * *(const Eight *)(matrix + from * levels + to);
            *(Eight *)(out + to) = factor * (even + odd);
        }
        for (; to < levels; to++) {
            float sum = 0;
            for (int from = 0; from < levels; from++)
                sum += values[from] * matrix[from * levels + to];
            out[to] = factor * sum;
        }
    }
}

/* The least product of a belief with the columns of vectors[state][point], which come in eights. */
WIDE static float least_product(const float *vectors, const float *belief, int states, int points) {
    typedef float Eight __attribute__((vector_size(32), aligned(4), may_alias));
    typedef int32_t Mask __attribute__((vector_size(32)));
    Eight least = {0};
    for (int point = 0; point < points; point += 8) {
        Eight sum = {0};
        for (int s = 0; s < states; s++)
            sum += belief[s] * *(const Eight *)(vectors + s * points + point);
        Mask is_less = sum < least;
        least = point ? (Eight)(((Mask)sum & is_less) | ((Mask)least & ~is_less)) : sum;
    }
    float out = least[0];
    for (int lane = 1; lane < 8; lane++) out = least[lane] < out ? least[lane] : out;
    return out;
}

#endif
