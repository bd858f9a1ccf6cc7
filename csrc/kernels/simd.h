/* The SIMD vocabulary. SIMD_HEADER supplies vd and vf (vectors of double and of float, with the
 * usual operators) and the words that differ between instruction sets; the rest follow here.
 * A *_part word touches only its first `count` elements, where 1 <= count <= the lane count. */
#include <math.h>
#include <string.h>

#include "kernels.h"

#define INLINE static inline __attribute__((always_inline))
#ifdef __clang__
#define UNROLL _Pragma("clang loop unroll(full)")
#else
#define UNROLL _Pragma("GCC unroll 16")
#endif

#include SIMD_HEADER

enum { vd_lanes = VECTOR_BYTES / 8, vf_lanes = VECTOR_BYTES / 4 };
typedef int64_t vmask __attribute__((vector_size(VECTOR_BYTES)));
typedef double vd_unaligned __attribute__((vector_size(VECTOR_BYTES), aligned(8)));
typedef float vf_unaligned __attribute__((vector_size(VECTOR_BYTES), aligned(4)));

INLINE vd vd_load(const double *p) { return *(const vd_unaligned *)p; }
INLINE vf vf_load(const float *p) { return *(const vf_unaligned *)p; }
INLINE void vd_store(double *p, vd x) { *(vd_unaligned *)p = x; }
INLINE void vf_store(float *p, vf x) { *(vf_unaligned *)p = x; }
INLINE vd vd_select(vmask yes, vd a, vd b) { return (vd)((yes & (vmask)a) | (~yes & (vmask)b)); }
INLINE int smaller(int a, int b) { return a < b ? a : b; }

#define EXACT_TYPE vd
#define EXACT_NAME(name) vd_##name
#if HAS_FMA
#define EXACT_FMA vd_fma
#endif
#include "exact.h"

/* ---- Paced prefetching: a tile calls prefetch_step once per PREFETCH_GROUP loop rounds. ---- */

enum { PREFETCH_GROUP = 4 };

typedef struct {
    uint64_t position, step;
} pace;

/* Takes this tile's share of the lines. */
INLINE pace prefetch_pace(gs_prefetch *next, int rounds, int madds_per_round) {
    const uint64_t steps = (uint64_t)rounds / PREFETCH_GROUP, line = 1ull << GS_FRACTION;
    pace share = {next->position, next->rate * (uint64_t)(madds_per_round * PREFETCH_GROUP)};
    if (share.step > line) share.step = line;
    if (share.position + steps * share.step > next->end)
        share.step = (next->end - share.position) / steps;
    next->position += steps * share.step;
    return share;
}

INLINE void prefetch_step(const gs_prefetch *next, pace *share) {
    const uint64_t line = share->position >> GS_FRACTION;
    __builtin_prefetch(next->base[0] + next->offset[0][line], 0, 2);
    __builtin_prefetch(next->base[1] + next->offset[1][line], 0, 2);
    share->position += share->step;
}
