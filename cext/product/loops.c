#include "loops.h"

#include <math.h>
#include <string.h>

/* Stands for the reciprocal of 0. Nodes are small enough for a product with it to be finite. */
#define NO_ROOM 1e200
/* A node that can take a smaller share of a belief is not worth a place in the program. */
#define LEAST_SHARE 1e-5
#define VIOLATION 1e-11
#define SMALLEST_PIVOT 1e-9

typedef float Four __attribute__((vector_size(16), aligned(4), may_alias));
typedef float Eight __attribute__((vector_size(32), aligned(4), may_alias));

#define BODIES "product/bodies.h"
#define TABLE Loops
#define AVAILABLE available_loops
#include "runtime/widths.h"
