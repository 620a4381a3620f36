/* The bodies of the loops in loops.h. Included once for each instruction set, whose vectors are
 * BYTES wide. The C library has no vector logarithm or exponential on every system, so they are
 * here, as series that are good to single precision. */

#define LANES (BYTES / 4)
#define Floats NAMED(Floats)
#define Ints NAMED(Ints)
typedef float Floats __attribute__((vector_size(BYTES), aligned(4), may_alias));
typedef int Ints __attribute__((vector_size(BYTES), aligned(4), may_alias));
#define INLINE static inline __attribute__((always_inline)) TARGET
#define ALL(value) ((Floats){0} + (value))
#define TO_FLOATS(ints) __builtin_convertvector(ints, Floats)
#define PICK(mask, yes, no) ((Floats)(((Ints)(yes) & (mask)) | ((Ints)(no) & ~(mask))))
#if defined(__clang__)
#define SHUFFLE __builtin_shufflevector
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (Ints){__VA_ARGS__})
#endif
#define LN_2 0.69314718f

/* The next LANES numbers, of which only `left` may exist. */
INLINE Floats NAMED(load)(const void *from, ptrdiff_t left) {
    if (left >= LANES) return *(const Floats *)from;
    float some[LANES] = {0};
    memcpy(some, from, left * sizeof(float));
    return *(Floats *)some;
}

INLINE void NAMED(store)(float *to, ptrdiff_t left, Floats values) {
    if (left >= LANES) {
        *(Floats *)to = values;
        return;
    }
    float some[LANES];
    *(Floats *)some = values;
    memcpy(to, some, left * sizeof(float));
}

/* Both give the limit for a NaN, so that no index is ever made of one. */
INLINE Floats NAMED(at_least)(Floats x, Floats limit) { return PICK(x > limit, x, limit); }
INLINE Floats NAMED(at_most)(Floats x, Floats limit) { return PICK(x < limit, x, limit); }
INLINE Floats NAMED(clip)(Floats x, float low, float high) {
    return NAMED(at_most)(NAMED(at_least)(x, ALL(low)), ALL(high));
}

INLINE Floats NAMED(exp)(Floats x) {
    x = NAMED(clip)(x, -87, 87);
    Ints biased = __builtin_convertvector(x * (1 / LN_2) + 127.5f, Ints);
    Floats r = x - TO_FLOATS(biased - 127) * LN_2;
    Floats tail = 1.f / 6 + r * (1.f / 24 + r * (1.f / 120 + r * (1.f / 720)));
    return (1 + r * (1 + r * (0.5f + r * tail))) * (Floats)(biased << 23);
}

/* ln x for a positive x. `excess` is x - 1, which the caller may know more precisely than x. */
INLINE Floats NAMED(log)(Floats x, Floats excess) {
    const int root_of_a_half = 0x3f3504f3;
    Ints twos = ((Ints)x - root_of_a_half) >> 23;
    Floats f = PICK(twos == 0, excess, (Floats)((Ints)x - twos * (1 << 23)) - 1);
    Floats s = f / (2 + f), q = s * s;
    return TO_FLOATS(twos) * LN_2 + s * (2 + q * (2.f / 3 + q * (2.f / 5 + q * (2.f / 7))));
}

/* The point of a grid below each x, and the share of the way on to the next. */
INLINE Floats NAMED(locate)(const Grid *grid, Floats x, Ints *below) {
    Floats place = NAMED(clip)((x - grid->first) * grid->per_unit, 0, grid->count - 1);
    *below = __builtin_convertvector(NAMED(at_most)(place, ALL(grid->count - 2.f)), Ints);
    return place - TO_FLOATS(*below);
}

/* Each lane's two values lie side by side, and are loaded as one. */
INLINE Floats NAMED(between)(const float *values, Ints below, Floats share) {
    typedef long long Pair __attribute__((aligned(4), may_alias));
    typedef long long Pairs __attribute__((vector_size(BYTES)));
#define PAIR(lane) *(const Pair *)(values + (unsigned)below[lane])
#if BYTES == 16
    Floats a = (Floats)(Pairs){PAIR(0), PAIR(1)}, b = (Floats)(Pairs){PAIR(2), PAIR(3)};
    Floats low = SHUFFLE(a, b, 0, 2, 4, 6), high = SHUFFLE(a, b, 1, 3, 5, 7);
#else
    Floats a = (Floats)(Pairs){PAIR(0), PAIR(1), PAIR(4), PAIR(5)};
    Floats b = (Floats)(Pairs){PAIR(2), PAIR(3), PAIR(6), PAIR(7)};
    Floats low = SHUFFLE(a, b, 0, 2, 8, 10, 4, 6, 12, 14);
    Floats high = SHUFFLE(a, b, 1, 3, 9, 11, 5, 7, 13, 15);
#endif
#undef PAIR
    return low + share * (high - low);
}

INLINE Floats NAMED(look_up)(const Grid *grid, Floats x) {
    Ints below;
    Floats share = NAMED(locate)(grid, x, &below);
    return NAMED(between)(grid->values, below, share);
}

/* Box and Muller's method. The angle is found from its half, for which short series do. */
static TARGET void NAMED(normals)(const int *words, ptrdiff_t pairs, float *scores) {
    for (ptrdiff_t i = 0; i < pairs; i += LANES) {
        Ints first = (Ints)NAMED(load)(words + i, pairs - i) & 0x7fffffff;
        Ints second = (Ints)NAMED(load)(words + pairs + i, pairs - i);
        Floats uniform = (TO_FLOATS(first) + 0.5f) * 0x1p-31f;
        Floats radius = -2 * NAMED(log)(uniform, uniform - 1);
        for (int lane = 0; lane < LANES; lane++) radius[lane] = __builtin_sqrtf(radius[lane]);
        Floats x = TO_FLOATS(second) * (3.14159265f * 0x1p-32f), q = x * x;
        Floats sine = ALL(1.f), cosine = ALL(1.f);
        for (int n = 12; n > 0; n -= 2) {
            sine = 1 - sine * q * (1.f / (n * (n + 1)));
            cosine = 1 - cosine * q * (1.f / (n * (n - 1)));
        }
        sine *= x;
        NAMED(store)(scores + i, pairs - i, radius * 2 * sine * cosine);
        NAMED(store)(scores + pairs + i, pairs - i, radius * (cosine * cosine - sine * sine));
    }
}

static TARGET void NAMED(interpolate)(const Grid *grid, const float *at, ptrdiff_t count,
                                      float *out) {
    for (ptrdiff_t i = 0; i < count; i += LANES)
        NAMED(store)(out + i, count - i, NAMED(look_up)(grid, NAMED(load)(at + i, count - i)));
}

/* Each number becomes its exponential, or `largest` if that is less. */
static TARGET void NAMED(exponentiate)(float *logs, ptrdiff_t count, float largest) {
    for (ptrdiff_t i = 0; i < count; i += LANES) {
        Floats sizes = NAMED(exp)(NAMED(load)(logs + i, count - i));
        NAMED(store)(logs + i, count - i, NAMED(at_most)(sizes, ALL(largest)));
    }
}

/* Paths in closed form go in short runs with one step at a time, as a processor can overlap many
 * short chains of arithmetic but few long ones. */
#define RUN 512

static TARGET void NAMED(sizes)(const ClosedForm *form, const float *ages, float age,
                                ptrdiff_t count, float *out) {
    const float *start = form->start, *slope = form->slope, *inverse = form->inverse;
    for (ptrdiff_t first = 0; first < count; first += RUN) {
        ptrdiff_t length = count - first < RUN ? count - first : RUN;
        for (ptrdiff_t i = first; i < first + length; i += LANES) {
            ptrdiff_t left = count - i;
            Floats x = ALL(age);
            if (ages) x = NAMED(load)(ages + i, left);
            x *= NAMED(load)(slope + i, left);
            /* At x = -1 the crack has run away to infinity, and there is no logarithm. */
            Floats base = NAMED(at_least)(1 + x, ALL(1e-30f));
            Floats growth = NAMED(load)(inverse + i, left) * NAMED(log)(base, x);
            Floats logs = PICK(x > -1, NAMED(load)(start + i, left) + growth, ALL(1e30f));
            NAMED(store)(out + i, left, logs);
        }
        if (form->warp.count) NAMED(interpolate)(&form->warp, out + first, length, out + first);
        NAMED(exponentiate)(out + first, length, form->largest);
    }
}

/* By bisection on the very sizes that `sizes` gives, so that the two never disagree. */
static TARGET void NAMED(sound_ages)(const ClosedForm *form, float critical, int years,
                                     ptrdiff_t count, float *out) {
    int longest_jump = 1;
    while (2 * longest_jump <= years + 1) longest_jump *= 2;
    for (ptrdiff_t first = 0; first < count; first += RUN) {
        int length = count - first < RUN ? count - first : RUN;
        float ages[RUN], sizes[RUN], *restrict sound = out + first;
        ClosedForm run = *form;
        run.start += first, run.slope += first, run.inverse += first;
        for (int i = 0; i < length; i++) sound[i] = 0;
        for (int jump = longest_jump; jump; jump /= 2) {
            for (int i = 0; i < length; i++) ages[i] = sound[i] + (jump - 1);
            NAMED(sizes)(&run, ages, 0, length, sizes);
            for (int i = 0; i < length; i++)
                sound[i] += jump * ((sizes[i] < critical) & (ages[i] <= years));
        }
    }
}

/* The vector that starts at crack i of a batch. */
#define ROW(row) (*(Floats *)((row) + i))
#define INTS(row) (*(Ints *)((row) + i))

/* The logarithm of the stress intensity that a range of 1 would give at each tip. */
INLINE void NAMED(intensities)(const StagedLaw *law, const float *loads, float logs[2][BATCH],
                               int count, float out[2][BATCH]) {
    const Grid depths = law->depths, aspects = law->aspects;
    const float log_pi = 1.14472989f;
    float down[BATCH], across[BATCH], bare[BATCH];
    int cells[BATCH];
    for (int i = 0; i < count; i += LANES) {
        Ints row, column;
        ROW(down) = NAMED(locate)(&depths, ROW(logs[0]), &row);
        ROW(across) = NAMED(locate)(&aspects, ROW(logs[0]) - ROW(logs[1]), &column);
        ROW(bare) = ROW(loads) + (ROW(logs[0]) + log_pi) / 2;
        INTS(cells) = row * aspects.count + column;
    }
    for (int tip = 0; tip < law->tips; tip++) {
        const float *factors = law->factors + tip * depths.count * aspects.count;
        for (int i = 0; i < count; i += LANES) {
            Ints cell = INTS(cells);
            Floats upper = NAMED(between)(factors, cell, ROW(across));
            Floats lower = NAMED(between)(factors + aspects.count, cell, ROW(across));
            ROW(out[tip]) = ROW(bare) + upper + ROW(down) * (lower - upper);
        }
    }
}

/* The yearly growth of the logarithms of the depth and the half length, when they are `logs`. */
static TARGET void NAMED(rates)(const StagedLaw *law, float traits[TRAITS][BATCH],
                                float logs[2][BATCH], int count, float out[2][BATCH]) {
    const Grid slow = law->moments[0], fast = law->moments[1];
    const float log_threshold = law->log_threshold, m[2] = {law->m[0], law->m[1]};
    float intensities[2][BATCH];
    NAMED(intensities)(law, traits[LOAD], logs, count, intensities);
    for (int tip = 0; tip < law->tips; tip++) {
#define WHOLE_RATE(stage) \
    NAMED(exp)(ROW(traits[COEFFICIENT + stage]) + m[stage] * ROW(intensities[tip]) - ROW(logs[tip]))
        for (int i = 0; i < count; i += LANES) ROW(out[tip]) = WHOLE_RATE(1);
        if (law->splits_spectrum) {
            float slow_shares[BATCH];
            for (int i = 0; i < count; i += LANES)
                ROW(slow_shares) = NAMED(look_up)(&slow, log_threshold - ROW(intensities[tip]));
            for (int i = 0; i < count; i += LANES) {
                Ints below;
                Floats on = NAMED(locate)(&fast, ROW(traits[KNEE]) - ROW(intensities[tip]), &below);
                ROW(slow_shares) -= NAMED(between)(slow.values, below, on);
                ROW(out[tip]) *= NAMED(between)(fast.values, below, on);
            }
            for (int i = 0; i < count; i += LANES) ROW(out[tip]) += ROW(slow_shares) * WHOLE_RATE(0);
        }
        /* The limits keep rates, and their products with steps, within single precision. */
        for (int i = 0; i < count; i += LANES) {
            Floats rate = ROW(out[tip]);
            ROW(out[tip]) = PICK(rate > 1e-20f, NAMED(at_most)(rate, ALL(1e15f)), ALL(0.f));
        }
#undef WHOLE_RATE
    }
}

#include "stepping.h"

static const PathLoops NAMED(table) = {
    LABEL, NAMED(normals), NAMED(interpolate), NAMED(sizes), NAMED(sound_ages), NAMED(step_cracks),
};
