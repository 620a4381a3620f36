/* The loops that take the time, compiled once for each instruction set and chosen at run time.
 *
 * A table of single-precision columns is stored in panels: PANEL columns side by side, one state
 * after another. Single precision only ever chooses a column; no bound is computed in it.
 */
#ifndef DBNPOMDP_SIMD_H
#define DBNPOMDP_SIMD_H

#define PANEL 32
#define QUERIES 4     /* beliefs scanned in one pass over a table */
#define ROW_PADDING 8 /* a tableau column's length is a multiple of this */

typedef struct {
    const float *panels, *gains;
    int panel_count, size;
    const int *tight_states; /* the states with a price */
    const float *prices;
    int tight_count;
    const float *inverse; /* 1 / belief */
    float *room;          /* cache of min belief / point, for the panels in `measured` */
    char *measured;
    float tolerance;
} Pricing;

typedef struct {
    const char *name;
    double (*dot)(const double *a, const double *b, int n);
    /* out += factor * a */
    void (*add_scaled)(double *out, double factor, const double *a, int n);
    /* out += a * b */
    void (*add_product)(double *out, const double *a, const double *b, int n);
    /* out = factor * a * b; returns its largest entry */
    double (*product)(double *out, double factor, const double *a, const double *b, int n);
    /* The column with the lowest product with each query; weights[k][query] is for states[k]. */
    void (*lowest)(const float *panels, int panel_count, int size, const int *states,
                   const float *weights, int state_count, int query_count, int *best);
    /* For each lane, the point with the largest reduced gain times room, or -1. */
    void (*price)(const Pricing *pricing, int *best);
    /* The steepest edge among the columns from 1 that gain more than the tolerance, or -1. */
    int (*entering)(const double *tableau, int stride, int columns, const double *gains,
                    double tolerance);
    /* The row that blocks the column first, or -1. */
    int (*leaving)(const double *column, const double *values, int stride);
    /* Take column[row] * scale times (pivot, gain) from every column and its gain. */
    void (*eliminate)(double *tableau, int stride, int columns, double *gains,
                      const double *pivot, double gain, int row, double scale);
} Kernels;

/* The kernels that this processor can run, fastest first; NULL past the last. */
const Kernels *available_kernels(int rank);

#endif
