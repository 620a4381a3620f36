/* The bodies of the loops in loops.h. Included once for each instruction set, whose vectors are
 * BYTES wide. */

#define FLOATS (BYTES / 4)
#define DOUBLES (BYTES / 8)
#define Floats NAMED(Floats)
#define Ints NAMED(Ints)
#define Doubles NAMED(Doubles)
#define Longs NAMED(Longs)
typedef float Floats __attribute__((vector_size(BYTES), aligned(4), may_alias));
typedef int32_t Ints __attribute__((vector_size(BYTES), aligned(4), may_alias));
typedef double Doubles __attribute__((vector_size(BYTES), aligned(8), may_alias));
typedef int64_t Longs __attribute__((vector_size(BYTES), aligned(8), may_alias));
#define SELECT(Type, Mask, mask, yes, no) ((Type)(((Mask)(yes) & (mask)) | ((Mask)(no) & ~(mask))))
#define INLINE static inline __attribute__((always_inline)) TARGET

#include "contraction.h"
#include "packing.h"

static const Loops NAMED(table) = {
    LABEL, NAMED(multiply), NAMED(back_up), NAMED(look_ahead), NAMED(pack), NAMED(fit),
};
