#include "simd.h"

#include <stddef.h>
#if defined(__x86_64__)
#include <immintrin.h>
#endif

/* Added to probabilities in single precision, so that no product of two is a slow subnormal. */
#define TINY 1e-15f
/* The bits of a double, but for its sign. */
#define MAGNITUDE 0x7fffffffffffffffLL
/* A scan leaves out the states that are less likely. */
#define LEAST_CHANCE 1e-9f
/* A smaller entry of the tableau may be rounding alone, and is no pivot. */
#define SMALLEST_PIVOT 1e-5f

typedef float Four __attribute__((vector_size(16), aligned(4), may_alias));
typedef float Sixteen __attribute__((vector_size(64), aligned(4), may_alias));

#define BODIES "simd_loops.h"
#define TABLE Kernels
#define AVAILABLE available_kernels
#include "widths.h"
