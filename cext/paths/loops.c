#include "loops.h"

#include <string.h>

#define NAMED(name) name##_portable
#define LABEL "portable"
#define BYTES 16
#define TARGET
#include "vector_loops.h"

#if defined(__x86_64__)
#define NAMED(name) name##_avx2
#define LABEL "avx2"
#define BYTES 32
#define TARGET __attribute__((target("avx2,fma")))
#include "vector_loops.h"
#endif

const PathLoops *available_path_loops(int rank) {
    const PathLoops *found[2];
    int count = 0;
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        found[count++] = &loops_avx2;
#endif
    found[count++] = &loops_portable;
    return rank < count ? found[rank] : NULL;
}
