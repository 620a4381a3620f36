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

/* BITS packs the lanes of a comparison into the bits of an integer. */
#if BYTES == 64
#define BITS(mask) _mm512_movepi32_mask((__m512i)(mask))
#elif BYTES == 32
#define BITS(mask) _mm256_movemask_ps((__m256)(mask))
#else
#define BITS(mask) (((mask)[0] & 1) | ((mask)[1] & 2) | ((mask)[2] & 4) | ((mask)[3] & 8))
#endif

INLINE double NAMED(total)(Doubles lanes) {
    double sums[2] = {0, 0};
    for (int lane = 0; lane < DOUBLES; lane++) sums[lane & 1] += lanes[lane];
    return sums[0] + sums[1];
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

static TARGET void NAMED(keep_lower)(double *restrict out, const double *a, int n) {
    for (int i = 0; i < n; i++) out[i] = a[i] < out[i] ? a[i] : out[i];
}

static TARGET void NAMED(keep_higher)(double *restrict out, const double *a, int n) {
    for (int i = 0; i < n; i++) out[i] = a[i] > out[i] ? a[i] : out[i];
}

static TARGET double NAMED(replace)(double *restrict out, const double *a, int n) {
    Doubles tops = {0};
    double top = 0;
    int i = 0;
    for (; i + DOUBLES <= n; i += DOUBLES) {
        Doubles change = AT(Doubles, out + i) - AT(Doubles, a + i);
        change = (Doubles)((Longs)change & MAGNITUDE);
        tops = SELECT(Doubles, Longs, change > tops, change, tops);
        AT(Doubles, out + i) = AT(Doubles, a + i);
    }
    for (; i < n; i++) {
        double change = __builtin_fabs(out[i] - a[i]);
        top = change > top ? change : top;
        out[i] = a[i];
    }
    for (int lane = 0; lane < DOUBLES; lane++) top = tops[lane] > top ? tops[lane] : top;
    return top;
}

static TARGET int NAMED(queries)(const double *beliefs, int size, int count, int *states,
                                 float *weights) {
    int used = 0;
    for (int first = 0; first < size; first += FLOATS) {
        Floats chances[QUERIES] = {{0}};
        Ints matters = {0};
        for (int q = 0; q < count; q++) {
            const double *belief = beliefs + (size_t)q * size + first;
            float *chance = (float *)&chances[q];
            if (first + FLOATS <= size)
                for (int lane = 0; lane < FLOATS; lane++) chance[lane] = belief[lane] + TINY;
            else
                for (int lane = 0; lane < size - first; lane++) chance[lane] = belief[lane] + TINY;
            matters |= chances[q] > LEAST_CHANCE;
        }
        for (unsigned bits = BITS(matters); bits; bits &= bits - 1, used++) {
            int lane = __builtin_ctz(bits);
            states[used] = first + lane;
            for (int q = 0; q < QUERIES; q++) weights[used * QUERIES + q] = chances[q][lane];
        }
    }
    return used;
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

static TARGET double NAMED(excess)(const double *residual, const double *high, const double *low,
                                   int n) {
    Doubles sums = {0};
    double rest = 0;
    int i = 0;
    for (; i + DOUBLES <= n; i += DOUBLES) {
        Doubles left = AT(Doubles, residual + i);
        left = (Doubles)((Longs)left & (left < 0));
        sums -= left * (AT(Doubles, high + i) - AT(Doubles, low + i));
    }
    for (; i < n; i++) rest -= residual[i] < 0 ? residual[i] * (high[i] - low[i]) : 0;
    return NAMED(total)(sums) + rest;
}

INLINE float NAMED(total_single)(Floats lanes) {
    Four sums = {0};
    for (int part = 0; part < FLOATS / 4; part++) sums += ((Four *)&lanes)[part];
    return (sums[0] + sums[2]) + (sums[1] + sums[3]);
}

static TARGET void NAMED(sketch)(const double *belief, const float *weights, int n,
                                 float *restrict spare, float *restrict out) {
    Floats sums[SKETCH / FLOATS] = {{0}}, squares = {0};
    for (int i = 0; i < n; i++) spare[i] = weights[i] * __builtin_sqrtf((float)belief[i] + TINY);
    for (int i = n; i % SKETCH; i++) spare[i] = 0;
    for (int i = 0; i < n; i += SKETCH)
        for (int v = 0; v < SKETCH / FLOATS; v++) {
            Floats entry = AT(Floats, spare + i + v * FLOATS);
            sums[v] += entry, squares += entry * entry;
        }
    float scale = 1 / __builtin_sqrtf(NAMED(total_single)(squares) + TINY);
    for (int v = 0; v < SKETCH / FLOATS; v++) AT(Floats, out + v * FLOATS) = scale * sums[v];
}

static TARGET void NAMED(nearest)(const float *panels, int panel_count, const float *sketch,
                                  int *best, float *distances) {
    Floats low[STRIPS];
    Ints where[STRIPS];
    for (int v = 0; v < STRIPS; v++) low[v] = (Floats){0} + 3e38f, where[v] = (Ints){0};
    for (int index = 0; index < panel_count; index++) {
        const float *panel = panels + (size_t)index * SKETCH * PANEL;
        Floats sums[STRIPS] = {{0}};
        for (int k = 0; k < SKETCH; k++)
            for (int v = 0; v < STRIPS; v++) {
                Floats apart = sketch[k] - AT(Floats, panel + k * PANEL + v * FLOATS);
                sums[v] += apart * apart;
            }
        for (int v = 0; v < STRIPS; v++) {
            Ints nearer = sums[v] < low[v];
            low[v] = SELECT(Floats, Ints, nearer, sums[v], low[v]);
            where[v] = SELECT(Ints, Ints, nearer, (Ints){0} + index, where[v]);
        }
    }
    for (int lane = 0; lane < PANEL; lane++) {
        best[lane] = where[lane / FLOATS][lane % FLOATS] * PANEL + lane;
        distances[lane] = low[lane / FLOATS][lane % FLOATS];
    }
}

static TARGET void NAMED(load)(float *restrict out, const double *a, const float *scales, int n) {
    AT(Sixteen, out + (n - 1) / SKETCH * SKETCH) = (Sixteen){0};
    for (int i = 0; i < n; i++) out[i] = scales[i] * (float)(a[i] + TINY);
}

static TARGET void NAMED(add_column)(float *out, float factor, const float *a, int stride) {
    for (int i = 0; i < stride; i += FLOATS) AT(Floats, out + i) += factor * AT(Floats, a + i);
}

static TARGET int NAMED(steepest)(const float *gains, const float *kinks, const float *products,
                                  const float *squares, int columns, float tolerance) {
    Floats steepest = {0};
    Ints where = {0}, column = {0};
    for (int lane = 0; lane < FLOATS; lane++) column[lane] = lane;
    for (int i = 0; i < columns; i += FLOATS, column += FLOATS) {
        Floats rising = AT(Floats, gains + i) - AT(Floats, products + i);
        Floats falling = -rising - AT(Floats, kinks + i);
        Floats either = SELECT(Floats, Ints, rising > falling, rising, falling);
        either = (Floats)((Ints)either & (either > tolerance) & (column < columns));
        Floats slope = either * either / (1 + AT(Floats, squares + i));
        Ints steeper = slope > steepest;
        steepest = SELECT(Floats, Ints, steeper, slope, steepest);
        where = SELECT(Ints, Ints, steeper, column, where);
    }
    float top = 0;
    for (int lane = 0; lane < FLOATS; lane++) top = steepest[lane] > top ? steepest[lane] : top;
    return top > 0 ? where[__builtin_ctz(BITS(steepest == top))] : -1;
}

static TARGET int NAMED(crossings)(const float *column, const float *values, const float *kinks,
                                   int stride, float gain, float *steps, Crossing *out) {
    const Floats never = (Floats){0} + 3e38f;
    Floats lasts = never;
    for (int i = 0; i < stride; i += FLOATS) {
        Floats entry = AT(Floats, column + i), value = AT(Floats, values + i);
        Floats size = (Floats)((Ints)entry & 0x7fffffff);
        Ints crosses = ((value < 0) == (entry < 0)) & (size > SMALLEST_PIVOT);
        Floats step = SELECT(Floats, Ints, crosses, value / entry, never);
        AT(Floats, steps + i) = step;
        Ints ends = (size * AT(Floats, kinks + i) >= gain) & (step < lasts);
        lasts = SELECT(Floats, Ints, ends, step, lasts);
    }
    float last = 1e30f;
    int count = 0;
    for (int lane = 0; lane < FLOATS; lane++) last = lasts[lane] < last ? lasts[lane] : last;
    for (int i = 0; i < stride; i += FLOATS)
        for (unsigned bits = BITS(AT(Floats, steps + i) <= last); bits; bits &= bits - 1) {
            int row = i + __builtin_ctz(bits);
            out[count++] = (Crossing){steps[row], kinks[row] * __builtin_fabsf(column[row]), row};
        }
    return count;
}

static TARGET void NAMED(set_slopes)(float *slopes, const float *values, const float *gains,
                                     const float *kinks, int stride) {
    for (int i = 0; i < stride; i += FLOATS) {
        Ints below = AT(Floats, values + i) < 0;
        AT(Floats, slopes + i) = AT(Floats, gains + i) + (Floats)(AT(Ints, kinks + i) & below);
    }
}

/* Several columns at once share the loads of the pivot and the slopes. */
INLINE void NAMED(eliminate_for)(float *tableau, int stride, const int columns,
                                 const float *factors, const float *pivot, const float *slopes,
                                 float *products, float *squares) {
    Floats dots[4] = {{0}}, lengths[4] = {{0}}, by[4];
    for (int j = 0; j < columns; j++) by[j] = (Floats){0} + factors[j];
    for (int i = 0; i < stride; i += FLOATS) {
        Floats along = AT(Floats, pivot + i), slope = AT(Floats, slopes + i);
        for (int j = 0; j < columns; j++) {
            Floats entry = AT(Floats, tableau + (size_t)j * stride + i) - by[j] * along;
            AT(Floats, tableau + (size_t)j * stride + i) = entry;
            dots[j] += slope * entry, lengths[j] += entry * entry;
        }
    }
    for (int j = 0; j < columns; j++)
        products[j] = NAMED(total_single)(dots[j]), squares[j] = NAMED(total_single)(lengths[j]);
}

static TARGET void NAMED(eliminate)(float *tableau, int stride, int columns, const float *factors,
                                    const float *pivot, const float *slopes, float *products,
                                    float *squares) {
    int j = 0;
    for (; j + 4 <= columns; j += 4)
        NAMED(eliminate_for)(tableau + (size_t)j * stride, stride, 4, factors + j, pivot, slopes,
                             products + j, squares + j);
    for (; j < columns; j++)
        NAMED(eliminate_for)(tableau + (size_t)j * stride, stride, 1, factors + j, pivot, slopes,
                             products + j, squares + j);
}

static const Kernels NAMED(table) = {
    LABEL,            NAMED(dot),        NAMED(add_scaled),  NAMED(add_product),
    NAMED(product),   NAMED(keep_lower), NAMED(keep_higher), NAMED(replace),
    NAMED(queries),   NAMED(lowest),     NAMED(excess),      NAMED(sketch),
    NAMED(nearest),   NAMED(load),       NAMED(add_column),  NAMED(steepest),
    NAMED(crossings), NAMED(set_slopes), NAMED(eliminate),
};

#undef BITS
