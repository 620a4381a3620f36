/* Compiles a file of loops once for each instruction set, and chooses among them at run time.
 *
 * Before including this, define:
 *     BODIES     the file, which uses NAMED(name), LABEL, BYTES and TARGET to define NAMED(table)
 *     TABLE      the type of that table
 *     AVAILABLE  the name for a function that gives the tables by rank, fastest first
 *     NO_AVX512  only if the file has no form for vectors of 64 bytes
 */

#define NAMED(name) name##_portable
#define LABEL "portable"
#define BYTES 16
#define TARGET
#include BODIES
#undef NAMED
#undef LABEL
#undef BYTES
#undef TARGET

#if defined(__x86_64__)
#define NAMED(name) name##_avx2
#define LABEL "avx2"
#define BYTES 32
#define TARGET __attribute__((target("avx2,fma")))
#include BODIES
#undef NAMED
#undef LABEL
#undef BYTES
#undef TARGET
#endif

#if defined(__x86_64__) && !defined(NO_AVX512)
#define NAMED(name) name##_avx512
#define LABEL "avx512"
#define BYTES 64
#define TARGET __attribute__((target("avx512f,avx512dq,avx512vl,avx2,fma")))
#include BODIES
#endif

const TABLE *AVAILABLE(int rank) {
    const TABLE *found[3];
    int count = 0;
#if defined(__x86_64__) && !defined(NO_AVX512)
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl"))
        found[count++] = &table_avx512;
#endif
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        found[count++] = &table_avx2;
#endif
    found[count++] = &table_portable;
    return rank < count ? found[rank] : NULL;
}
