/* Cracks whose growth has no closed form, by Bogacki and Shampine's Runge-Kutta pair. Included by
 * vector_loops.h, once for each instruction set.
 *
 * The state is the logarithm of the depth and of the half length. Each crack has a step of its own:
 * most take a few for a whole life, and one that fails some tens. The whole batch tries its steps
 * at once, and a crack that is done leaves it.
 */
#ifndef TOLERANCE
/* The error allowed in a step, in the logarithm of a size. */
#define TOLERANCE 3e-4f
/* The growth of that logarithm in the first step, and the most in any. */
#define FIRST_GROWTH 0.15f
#define MOST_GROWTH 0.4f
#define MOST_ROUNDS 100000

typedef struct {
    /* rates[0] is at the start of the step, and rates[3] at its end, which is `trial`. */
    float rates[4][2][BATCH], trial[2][BATCH];
    float time[BATCH], step[BATCH];
    /* The step just tried: when it began, and each logarithm as a cubic in the share of it. */
    float began[BATCH], per_year[BATCH], cubics[2][4][BATCH];
    int path[BATCH], age[BATCH], next_age[BATCH], is_done[BATCH];
} Batch;

#define ALONG(c, i, x) ((c)[0][i] + (x) * ((c)[1][i] + (x) * ((c)[2][i] + (x) * (c)[3][i])))
#endif

INLINE void NAMED(try_steps)(const StagedLaw *law, float traits[TRAITS][BATCH], int count,
                             float most_growth, float until, Batch *b) {
    static const float weights[3][3] = {{0.5f, 0, 0}, {0, 0.75f, 0}, {2.f / 9, 1.f / 3, 4.f / 9}};
    for (int i = 0; i < count; i += LANES) {
        Floats rate = NAMED(at_least)(ROW(b->rates[0][0]), ROW(b->rates[0][1])) + 1e-30f;
        Floats longest = NAMED(at_most)(most_growth / rate, until - ROW(b->time));
        ROW(b->step) = NAMED(at_least)(NAMED(at_most)(ROW(b->step), longest), ALL(1e-20f));
    }
    for (int stage = 0; stage < 3; stage++) {
        for (int tip = 0; tip < 2; tip++)
            for (int i = 0; i < count; i += LANES) {
                Floats rate = {0};
                for (int k = 0; k <= stage; k++) rate += weights[stage][k] * ROW(b->rates[k][tip]);
                ROW(b->trial[tip]) = ROW(traits[tip]) + ROW(b->step) * rate;
            }
        NAMED(rates)(law, traits, b->trial, count, b->rates[stage + 1]);
    }
}

/* Move on the cracks whose step was precise enough, and choose the next step of all. */
INLINE void NAMED(judge_steps)(float traits[TRAITS][BATCH], int count, float log_critical,
                               const Growth *growth, Batch *b) {
    for (int i = 0; i < count; i += LANES) {
        Floats step = ROW(b->step), time = ROW(b->time), error = {0};
        for (int tip = 0; tip < 2; tip++) {
            Floats rate = -5.f / 72 * ROW(b->rates[0][tip]) + 1.f / 12 * ROW(b->rates[1][tip]) +
                          1.f / 9 * ROW(b->rates[2][tip]) - 1.f / 8 * ROW(b->rates[3][tip]);
            error = NAMED(at_least)(error, NAMED(at_least)(rate, -rate) * step * (1 / TOLERANCE));
        }
        Ints is_good = error <= 1, is_last = is_good & (step >= growth->until - time);
        for (int tip = 0; tip < 2; tip++) {
            /* Hermite's cubic. Slopes of at most three times the rise keep it from ever falling. */
            Floats start = ROW(traits[tip]), rise = PICK(is_good, ROW(b->trial[tip]), start) - start;
            Floats before = NAMED(at_most)(step * ROW(b->rates[0][tip]), 3 * rise);
            Floats after = NAMED(at_most)(step * ROW(b->rates[3][tip]), 3 * rise);
            ROW(b->cubics[tip][0]) = start;
            ROW(b->cubics[tip][1]) = before;
            ROW(b->cubics[tip][2]) = 3 * rise - 2 * before - after;
            ROW(b->cubics[tip][3]) = before + after - 2 * rise;
            ROW(traits[tip]) = start + rise;
            ROW(b->rates[0][tip]) = PICK(is_good, ROW(b->rates[3][tip]), ROW(b->rates[0][tip]));
        }
        ROW(b->began) = time;
        ROW(b->per_year) = 1 / step;
        ROW(b->time) = PICK(is_last, ALL(growth->until), PICK(is_good, time + step, time));
        Floats covered = PICK(is_good, ROW(b->time) + 1, TO_FLOATS(INTS(b->age)));
        INTS(b->next_age) = __builtin_convertvector(NAMED(clip)(covered, 0, growth->ages), Ints);
        INTS(b->is_done) = is_last | (is_good & (ROW(traits[DEPTH]) >= log_critical));
        /* The error goes with the cube of the step. */
        error = NAMED(clip)(error, 0.01f, 1000);
        ROW(b->step) = 0.85f * step * NAMED(exp)(NAMED(log)(error, error - 1) * (-1.f / 3));
    }
}

/* Write the ages that the step of crack i covers. Whole vectors are written, so the last may reach
 * past them, where a later step writes again. */
INLINE void NAMED(write_step)(const Batch *b, int i, int tips, float *rows, int row_length) {
    Floats lanes;
    for (int lane = 0; lane < LANES; lane++) lanes[lane] = lane;
    int age = b->age[i];
    do {
        Floats shares = NAMED(at_most)((lanes + (age - b->began[i])) * b->per_year[i], ALL(1.f));
        for (int tip = 0; tip < tips; tip++)
            *(Floats *)(rows + tip * row_length + age) = ALONG(b->cubics[tip], i, shares);
        age += LANES;
    } while (age < b->next_age[i]);
}

/* The life of a crack that has just failed. From then on it is of the largest depth, and keeps the
 * length at which it failed. */
INLINE float NAMED(write_failure)(const Batch *b, int i, float log_critical, int ages, float *rows,
                                  int row_length) {
    const float rise = ALONG(b->cubics[DEPTH], i, 1) - b->cubics[DEPTH][0][i];
    const float per_rise = rise > 0 ? 1 / rise : 0;
    float share = 0;
    for (int round = 0; round < 4; round++) {
        share += (log_critical - ALONG(b->cubics[DEPTH], i, share)) * per_rise;
        share = share < 0 ? 0 : share > 1 ? 1 : share;
    }
    const float life = b->began[i] + share / b->per_year[i];
    for (int age = life < ages ? (int)life + 1 : ages; age < ages; age += LANES) {
        *(Floats *)(rows + age) = ALL(1e30f);
        *(Floats *)(rows + row_length + age) = ALL(ALONG(b->cubics[HALF_LENGTH], i, share));
    }
    return life;
}

static TARGET int NAMED(step_cracks)(const StagedLaw *law, float traits[TRAITS][BATCH], int count,
                                     const Growth *growth) {
    const float log_critical = __builtin_logf(growth->critical);
    const int row_length = growth->ages + ROW_MARGIN, tips = law->tips;
    Batch batch, *b = memset(&batch, 0, sizeof batch);
    for (int i = 0; i < count; i++) b->path[i] = i, b->step[i] = growth->until;
    NAMED(rates)(law, traits, traits, count, b->rates[0]);
    for (int round = 0, running = count; running; round++) {
        if (round == MOST_ROUNDS) return 0;
        NAMED(try_steps)(law, traits, running, round ? MOST_GROWTH : FIRST_GROWTH, growth->until, b);
        NAMED(judge_steps)(traits, running, log_critical, growth, b);
        /* From the end, so that the crack that fills a gap has had its turn. */
        for (int i = running - 1; i >= 0; i--) {
            float *rows = growth->scratch + 2 * b->path[i] * row_length;
            NAMED(write_step)(b, i, tips, rows, row_length);
            b->age[i] = b->next_age[i];
            if (!b->is_done[i]) continue;
            growth->lives[b->path[i]] =
                traits[DEPTH][i] >= log_critical
                    ? NAMED(write_failure)(b, i, log_critical, growth->ages, rows, row_length)
                    : __builtin_inff();
            const int last = --running;
            for (int trait = 0; trait < TRAITS; trait++) traits[trait][i] = traits[trait][last];
            for (int tip = 0; tip < 2; tip++) b->rates[0][tip][i] = b->rates[0][tip][last];
            b->time[i] = b->time[last], b->step[i] = b->step[last];
            b->path[i] = b->path[last], b->age[i] = b->age[last];
        }
    }
    for (int tip = 0; tip < tips; tip++)
        for (int age = 0; age < growth->ages; age++) {
            const float *logs = growth->scratch + tip * row_length + age;
            float *sizes = growth->sizes[tip] + age * growth->stride;
            for (int path = 0; path < count; path++) sizes[path] = logs[2 * path * row_length];
            NAMED(exponentiate)(sizes, count, tip == DEPTH ? growth->largest : 1e30f);
        }
    return 1;
}
