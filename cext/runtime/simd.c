#include "simd.h"

#include <stddef.h>

#define NAMED(name) name##_portable
#define LABEL "portable"
#define BYTES 16
#define TARGET
#include "simd_loops.h"

#if defined(__x86_64__)
#define NAMED(name) name##_avx2
#define LABEL "avx2"
#define BYTES 32
#define TARGET __attribute__((target("avx2,fma")))
#include "simd_loops.h"

#define NAMED(name) name##_avx512
#define LABEL "avx512"
#define BYTES 64
#define TARGET __attribute__((target("avx512f,avx512dq,avx512vl,avx2,fma")))
#include "simd_loops.h"
#endif

const Kernels *available_kernels(int rank) {
    const Kernels *found[3];
    int count = 0;
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl"))
        found[count++] = &kernels_avx512;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        found[count++] = &kernels_avx2;
#endif
    found[count++] = &kernels_portable;
    return rank < count ? found[rank] : NULL;
}
