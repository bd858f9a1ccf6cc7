/* The vocabulary of simd.h in the compiler's portable vectors, with no fused multiply-add. */
#define SET_NAME "generic"
#define HAS_FMA 0
enum { VECTOR_BYTES = 16, REGISTERS = 16 };
typedef double vd __attribute__((vector_size(16)));
typedef float vf __attribute__((vector_size(16)));

INLINE vd vd_fma(vd a, vd b, vd c) { return a * b + c; }
INLINE vf vf_fma(vf a, vf b, vf c) { return a * b + c; }
INLINE vd vd_sqrt(vd x) { return (vd){sqrt(x[0]), sqrt(x[1])}; }
INLINE vd vd_min(vd a, vd b) { return (vd){a[0] < b[0] ? a[0] : b[0], a[1] < b[1] ? a[1] : b[1]}; }
INLINE vd vd_widen(const float *p) { return (vd){p[0], p[1]}; }
INLINE void vd_narrow(float *p, vd x) {
    p[0] = (float)x[0];
    p[1] = (float)x[1];
}

enum { WHOLE_DEPTH = 1 };
typedef int16_t vs __attribute__((vector_size(8)));
typedef uint32_t vi __attribute__((vector_size(16)));

INLINE vs vs_splat(const int16_t *p) { return (vs){*p, *p, *p, *p}; }
INLINE vi vi_madd(vi sum, vs a, vs b) {
    return sum + __builtin_convertvector(a, vi) * __builtin_convertvector(b, vi);
}

#include "simd_two_lanes.h"
