/* The bodies of the kernels in simd.h. Included once for each instruction set, whose vectors are
 * BYTES wide. */

#define FLOATS (BYTES / 4)
#define DOUBLES (BYTES / 8)
#define Floats NAMED(Floats)
#define Ints NAMED(Ints)
#define Doubles NAMED(Doubles)
#define Longs NAMED(Longs)
typedef float Floats __attribute__((vector_size(BYTES), aligned(4), may_alias));
typedef int Ints __attribute__((vector_size(BYTES), aligned(4), may_alias));
typedef double Doubles __attribute__((vector_size(BYTES), aligned(8), may_alias));
typedef long long Longs __attribute__((vector_size(BYTES), aligned(8), may_alias));
#define AT(Type, pointer) (*(Type *)(pointer))
#define SELECT(Type, Mask, mask, yes, no) ((Type)(((Mask)(yes) & (mask)) | ((Mask)(no) & ~(mask))))
#define INLINE static inline __attribute__((always_inline)) TARGET

INLINE double NAMED(total)(Doubles lanes) {
    double sums[2] = {0, 0};
    for (int lane = 0; lane < DOUBLES; lane++) sums[lane & 1] += lanes[lane];
    return sums[0] + sums[1];
}

INLINE int NAMED(any)(Ints mask) {
    long long found = 0;
    for (int lane = 0; lane < DOUBLES; lane++) found |= ((Longs)mask)[lane];
    return found != 0;
}

static TARGET double NAMED(dot)(const double *a, const double *b, int n) {
    Doubles even = {0}, odd = {0};
    int i = 0;
    for (; i + 2 * DOUBLES <= n; i += 2 * DOUBLES) {
        even += AT(Doubles, a + i) * AT(Doubles, b + i);
        odd += AT(Doubles, a + i + DOUBLES) * AT(Doubles, b + i + DOUBLES);
    }
    if (i + DOUBLES <= n) {
        even += AT(Doubles, a + i) * AT(Doubles, b + i);
        i += DOUBLES;
    }
    double rest = 0;
    for (; i < n; i++) rest += a[i] * b[i];
    return NAMED(total)(even + odd) + rest;
}

static TARGET void NAMED(add_scaled)(double *restrict out, double factor, const double *a, int n) {
    for (int i = 0; i < n; i++) out[i] += factor * a[i];
}

static TARGET void NAMED(add_product)(double *restrict out, const double *a, const double *b,
                                      int n) {
    for (int i = 0; i < n; i++) out[i] += a[i] * b[i];
}

static TARGET double NAMED(product)(double *out, double factor, const double *a, const double *b,
                                    int n) {
    Doubles tops = {0};
    double top = 0;
    int i = 0;
    for (; i + DOUBLES <= n; i += DOUBLES) {
        Doubles value = factor * AT(Doubles, a + i) * AT(Doubles, b + i);
        AT(Doubles, out + i) = value;
        tops = SELECT(Doubles, Longs, value > tops, value, tops);
    }
    for (; i < n; i++) {
        out[i] = factor * a[i] * b[i];
        top = out[i] > top ? out[i] : top;
    }
    for (int lane = 0; lane < DOUBLES; lane++) top = tops[lane] > top ? tops[lane] : top;
    return top;
}

/* Inlined with a constant query count, so that all the sums stay in registers. */
INLINE void NAMED(lowest_for)(const float *panels, int panel_count, int size, const int *states,
                              const float *weights, int state_count, const int query_count,
                              int *best) {
    Floats low[QUERIES];
    Ints where[QUERIES];
    for (int q = 0; q < query_count; q++) low[q] = (Floats){0} + 3e38f, where[q] = (Ints){0};
    for (int first = 0; first < panel_count * PANEL; first += 2 * FLOATS) {
        const float *strip = panels + (size_t)(first / PANEL) * size * PANEL + first % PANEL;
        Floats sums[2][QUERIES] = {{{0}}};
        for (int k = 0; k < state_count; k++) {
            const float *row = strip + (size_t)states[k] * PANEL;
            for (int q = 0; q < query_count; q++) {
                sums[0][q] += weights[k * QUERIES + q] * AT(Floats, row);
                sums[1][q] += weights[k * QUERIES + q] * AT(Floats, row + FLOATS);
            }
        }
        for (int half = 0; half < 2; half++)
            for (int q = 0; q < query_count; q++) {
                Ints lower = sums[half][q] < low[q];
                low[q] = SELECT(Floats, Ints, lower, sums[half][q], low[q]);
                where[q] = SELECT(Ints, Ints, lower, (Ints){0} + first + half * FLOATS, where[q]);
            }
    }
    for (int q = 0; q < query_count; q++) {
        int lane = 0;
        for (int other = 1; other < FLOATS; other++) lane = low[q][other] < low[q][lane] ? other : lane;
        best[q] = where[q][lane] + lane;
    }
}

static TARGET void NAMED(lowest)(const float *panels, int panel_count, int size, const int *states,
                                 const float *weights, int state_count, int query_count,
                                 int *best) {
    if (query_count == 1)
        NAMED(lowest_for)(panels, panel_count, size, states, weights, state_count, 1, best);
    else if (query_count == 2)
        NAMED(lowest_for)(panels, panel_count, size, states, weights, state_count, 2, best);
    else
        NAMED(lowest_for)(panels, panel_count, size, states, weights, state_count, QUERIES, best);
}

#define STRIPS (PANEL / FLOATS)

INLINE void NAMED(measure_room)(const float *panel, int size, const float *inverse, float *room) {
    Floats tops[STRIPS];
    for (int v = 0; v < STRIPS; v++) tops[v] = (Floats){0} + 0.5f;
    for (int state = 0; state < size; state++)
        for (int v = 0; v < STRIPS; v++) {
            Floats ratio = inverse[state] * AT(Floats, panel + (size_t)state * PANEL + v * FLOATS);
            /* Floats of one sign are ordered like their bits, and this is one instruction. */
            for (int lane = 0; lane < FLOATS; lane++) {
                int bits = ((Ints)ratio)[lane], top = ((Ints)tops[v])[lane];
                AT(Ints, tops + v)[lane] = bits > top ? bits : top;
            }
        }
    for (int v = 0; v < STRIPS; v++) AT(Floats, room + v * FLOATS) = 1.0f / tops[v];
}

static TARGET void NAMED(price)(const Pricing *pricing, int *best) {
    const Pricing p = *pricing;
    Floats high[STRIPS];
    Ints where[STRIPS];
    for (int v = 0; v < STRIPS; v++) high[v] = (Floats){0} + p.tolerance, where[v] = (Ints){0} - 1;
    for (int index = 0; index < p.panel_count; index++) {
        const float *panel = p.panels + (size_t)index * p.size * PANEL;
        Floats gains[STRIPS];
        for (int v = 0; v < STRIPS; v++) gains[v] = AT(Floats, p.gains + index * PANEL + v * FLOATS);
        for (int k = 0; k < p.tight_count; k++) {
            const float *row = panel + (size_t)p.tight_states[k] * PANEL;
            for (int v = 0; v < STRIPS; v++) gains[v] -= p.prices[k] * AT(Floats, row + v * FLOATS);
        }
        Ints promising = {0};
        for (int v = 0; v < STRIPS; v++) promising |= gains[v] > high[v];
        if (!NAMED(any)(promising)) continue; /* room is at most 1 */
        if (!p.measured[index])
            NAMED(measure_room)(panel, p.size, p.inverse, p.room + index * PANEL);
        p.measured[index] = 1;
        for (int v = 0; v < STRIPS; v++) {
            Floats score = gains[v] * AT(Floats, p.room + index * PANEL + v * FLOATS);
            Ints higher = score > high[v];
            high[v] = SELECT(Floats, Ints, higher, score, high[v]);
            where[v] = SELECT(Ints, Ints, higher, (Ints){0} + index, where[v]);
        }
    }
    for (int lane = 0; lane < PANEL; lane++) {
        int index = where[lane / FLOATS][lane % FLOATS];
        best[lane] = index < 0 ? -1 : index * PANEL + lane;
    }
}

static TARGET int NAMED(entering)(const double *tableau, int stride, int columns,
                                  const double *gains, double tolerance) {
    int best = -1;
    double steepest = 0;
    for (int j = 1; j < columns; j++) {
        if (!(gains[j] > tolerance)) continue;
        const double *column = tableau + (size_t)j * stride;
        Doubles squares = {0};
        for (int i = 0; i < stride; i += DOUBLES)
            squares += AT(Doubles, column + i) * AT(Doubles, column + i);
        double slope = gains[j] * gains[j] / (1 + NAMED(total)(squares));
        best = slope > steepest ? j : best;
        steepest = slope > steepest ? slope : steepest;
    }
    return best;
}

/* The margin prefers a large pivot among rows that block at nearly the same step. */
static TARGET int NAMED(leaving)(const double *column, const double *values, int stride) {
    const double margin = 1e-10, smallest_pivot = 1e-9;
    Doubles high = {0};
    Longs where = (Longs){0} - 1;
    for (int i = 0; i < stride; i += DOUBLES) {
        Doubles entry = AT(Doubles, column + i), value = AT(Doubles, values + i);
        Doubles speed = entry / (SELECT(Doubles, Longs, value > 0, value, (Doubles){0}) + margin);
        Longs faster = (speed > high) & (entry > smallest_pivot);
        high = SELECT(Doubles, Longs, faster, speed, high);
        where = SELECT(Longs, Longs, faster, (Longs){0} + i, where);
    }
    int lane = 0;
    for (int other = 1; other < DOUBLES; other++) lane = high[other] > high[lane] ? other : lane;
    return where[lane] < 0 ? -1 : (int)where[lane] + lane;
}

static TARGET void NAMED(eliminate)(double *tableau, int stride, int columns, double *gains,
                                    const double *pivot, double gain, int row, double scale) {
    for (int j = 0; j < columns; j++) {
        double *column = tableau + (size_t)j * stride;
        double factor = column[row] * scale;
        gains[j] -= factor * gain;
        for (int i = 0; i < stride; i += DOUBLES)
            AT(Doubles, column + i) -= factor * AT(Doubles, pivot + i);
    }
}

static const Kernels NAMED(kernels) = {
    LABEL,         NAMED(dot),   NAMED(add_scaled), NAMED(add_product), NAMED(product),
    NAMED(lowest), NAMED(price), NAMED(entering),   NAMED(leaving),     NAMED(eliminate),
};

#undef NAMED
#undef LABEL
#undef BYTES
#undef TARGET
