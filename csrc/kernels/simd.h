/* The SIMD vocabulary. SIMD_HEADER supplies vd and vf (vectors of double and of float, with the
 * usual operators) and the words that differ between instruction sets; the rest follow here.
 * For whole numbers it has vi, with 32-bit sums, and vs, with WHOLE_DEPTH 16-bit entries for each.
 * A *_part word touches only its first `count` elements, where 1 <= count <= the lane count. */
#include <math.h>
#include <string.h>

#include "kernels.h"

#define INLINE static inline __attribute__((always_inline))
/* For a loop that needs all the registers to itself. */
#define APART static __attribute__((noinline))
#if defined(GS_NO_UNROLL)
#define UNROLL
#elif defined(__clang__)
#define UNROLL _Pragma("clang loop unroll(full)")
#else
#define UNROLL _Pragma("GCC unroll 16")
#endif
#define UNROLL_BY_2 _Pragma("GCC unroll 2")
#define UNROLL_BY_4 _Pragma("GCC unroll 4")
/* Of a tile that is `height` rows by `vectors` vectors. */
#define EACH_REGISTER \
    UNROLL for (int r = 0; r < height; r++) UNROLL for (int v = 0; v < vectors; v++)

typedef int32_t int32_unaligned __attribute__((aligned(2), may_alias));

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

/* Requests as many of the next panel's lines as this many multiply-adds pay for. */
INLINE void prefetch(gs_prefetch *next, int madds) {
    const int64_t first = next->position;
    if (first == next->end) return;
    const int64_t share = (next->rate * madds >> GS_FRACTION) + 1;
    const int64_t end = next->position = first + share < next->end ? first + share : next->end;
    for (int64_t line = first; line < end; line++) {
        __builtin_prefetch(next->base[0] + next->offset[0][line], 0, 2);
        __builtin_prefetch(next->base[1] + next->offset[1][line], 0, 2);
    }
}
