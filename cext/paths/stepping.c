/* Cracks whose growth has no closed form, by Bogacki and Shampine's Runge-Kutta pair.
 *
 * The state is the logarithm of the depth and of the half length. Each crack has a step of its own:
 * most take one or two for a whole life, and one that fails some tens. The rates, which take the
 * time, are found for the whole batch at once, and a crack that is done leaves the batch.
 */
#include <math.h>
#include <string.h>

#include "loops.h"

/* The error allowed in a step, in the logarithm of a size. */
#define TOLERANCE 3e-4f
/* The growth of that logarithm in the first step, and the most in any. */
#define FIRST_GROWTH 0.15f
#define MOST_GROWTH 0.4f
#define MOST_ROUNDS 100000

typedef struct {
    /* rates[0] is at the start of the step, and rates[3] at its end, which is `trial`. */
    float rates[4][2][BATCH], trial[2][BATCH];
    float time[BATCH], step[BATCH], error[BATCH];
    int path[BATCH], age[BATCH]; /* the next age to write */
} Batch;

/* A logarithm along a step, for a share of the step from 0 to 1. */
typedef struct {
    float start, first, second, third;
} Cubic;

static inline float larger(float a, float b) { return a > b ? a : b; }
static inline float smaller(float a, float b) { return a < b ? a : b; }

static inline float along(Cubic c, float share) {
    return c.start + share * (c.first + share * (c.second + share * c.third));
}

/* Hermite's cubic. Slopes of at most three times the rise keep it from ever falling. */
static inline Cubic cubic_of(const Batch *b, float start, int tip, int i) {
    float rise = b->trial[tip][i] - start;
    float before = smaller(b->step[i] * b->rates[0][tip][i], 3 * rise);
    float after = smaller(b->step[i] * b->rates[3][tip][i], 3 * rise);
    return (Cubic){start, before, 3 * rise - 2 * before - after, before + after - 2 * rise};
}

static float share_to_reach(Cubic c, float level) {
    float share = 0, whole = along(c, 1) - c.start;
    for (int round = 0; round < 5 && whole > 0; round++) share += (level - along(c, share)) / whole;
    return smaller(larger(share, 0), 1);
}

static void try_steps(const PathLoops *loops, const StagedLaw *law, float traits[TRAITS][BATCH],
                      int count, Batch *b) {
    static const float weights[3][3] = {{0.5f, 0, 0}, {0, 0.75f, 0}, {2.f / 9, 1.f / 3, 4.f / 9}};
    for (int stage = 0; stage < 3; stage++) {
        const float *w = weights[stage];
        for (int tip = 0; tip < 2; tip++)
            for (int i = 0; i < count; i++) {
                float rate = w[0] * b->rates[0][tip][i] + w[1] * b->rates[1][tip][i] +
                             w[2] * b->rates[2][tip][i];
                b->trial[tip][i] = traits[tip][i] + b->step[i] * rate;
            }
        loops->rates(law, traits, b->trial, count, b->rates[stage + 1]);
    }
    memset(b->error, 0, sizeof b->error);
    for (int tip = 0; tip < 2; tip++)
        for (int i = 0; i < count; i++) {
            float rate = -5.f / 72 * b->rates[0][tip][i] + 1.f / 12 * b->rates[1][tip][i] +
                         1.f / 9 * b->rates[2][tip][i] - 1.f / 8 * b->rates[3][tip][i];
            b->error[i] = larger(b->error[i], fabsf(rate) * b->step[i] * (1 / TOLERANCE));
        }
}

/* Write the ages that the step of crack i covers, and move the crack on. Returns 1 if it is done. */
static inline int take_step(float traits[TRAITS][BATCH], Batch *b, int i, int tips,
                            const Growth *growth, float log_critical) {
    const float time = b->time[i], step = b->step[i], per_year = 1 / step;
    const Cubic cubics[2] = {cubic_of(b, traits[0][i], 0, i), cubic_of(b, traits[1][i], 1, i)};
    const int fails = b->trial[0][i] >= log_critical, is_last = step >= growth->until - time;
    const float share = fails ? share_to_reach(cubics[0], log_critical) : 1;
    const float end = time + share * step;
    int past = growth->ages;
    if ((fails || !is_last) && end < past) past = (int)end + 1;
    for (int tip = 0; tip < tips && growth->ages; tip++) {
        float *column = growth->sizes[tip] + b->path[i];
        for (int age = b->age[i]; age < past; age++)
            column[age * growth->stride] = along(cubics[tip], (age - time) * per_year);
        /* A failed crack is of the largest depth, and keeps the length at which it failed. */
        const float failed = tip == 0 ? INFINITY : along(cubics[tip], share);
        for (int age = past; fails && age < growth->ages; age++)
            column[age * growth->stride] = failed;
    }
    if (fails || is_last) growth->lives[b->path[i]] = fails ? end : INFINITY;
    for (int tip = 0; tip < 2; tip++) {
        traits[tip][i] = b->trial[tip][i];
        b->rates[0][tip][i] = b->rates[3][tip][i];
    }
    b->time[i] = end, b->age[i] = past;
    return fails || is_last;
}

static void limit_steps(Batch *b, int count, float most_growth, float until) {
    for (int i = 0; i < count; i++) {
        float rate = larger(larger(b->rates[0][0][i], b->rates[0][1][i]), 1e-30f);
        float step = smaller(smaller(b->step[i], most_growth / rate), until - b->time[i]);
        b->step[i] = larger(step, 1e-20f);
    }
}

static void move_crack(float traits[TRAITS][BATCH], Batch *b, int from, int to) {
    for (int trait = 0; trait < TRAITS; trait++) traits[trait][to] = traits[trait][from];
    for (int tip = 0; tip < 2; tip++) b->rates[0][tip][to] = b->rates[0][tip][from];
    b->time[to] = b->time[from], b->step[to] = b->step[from];
    b->path[to] = b->path[from], b->age[to] = b->age[from];
}

int step_cracks(const PathLoops *loops, const StagedLaw *law, float traits[TRAITS][BATCH],
                int count, const Growth *growth) {
    const float log_critical = logf(growth->critical);
    int running = count;
    Batch b;
    memset(&b, 0, sizeof b);
    for (int i = 0; i < count; i++) b.path[i] = i, b.step[i] = INFINITY;
    loops->rates(law, traits, traits, count, b.rates[0]);
    for (int round = 0; running; round++) {
        if (round == MOST_ROUNDS) return 0;
        limit_steps(&b, running, round ? MOST_GROWTH : FIRST_GROWTH, growth->until);
        try_steps(loops, law, traits, running, &b);
        /* From the end, so that the crack that fills a gap has had its turn. */
        for (int i = running - 1; i >= 0; i--) {
            float error = b.error[i];
            if (error <= 1 && take_step(traits, &b, i, law->tips, growth, log_critical))
                move_crack(traits, &b, --running, i);
            else /* The error goes with the cube of the step; a fourth root is near, and cheap. */
                b.step[i] *= larger(0.85f / sqrtf(sqrtf(error + 1e-3f)), 0.1f);
        }
    }
    for (int tip = 0; tip < law->tips; tip++)
        for (int age = 0; age < growth->ages; age++)
            loops->exponentiate(growth->sizes[tip] + age * growth->stride, count,
                                tip == 0 ? growth->largest : INFINITY);
    return 1;
}
