/* The vocabulary of simd.h for 64-bit Arm. */
#include <arm_neon.h>

#define SET_NAME "neon"
#define HAS_FMA 1
enum { VECTOR_BYTES = 16, REGISTERS = 32 };
typedef float64x2_t vd;
typedef float32x4_t vf;

INLINE vd vd_fma(vd a, vd b, vd c) { return vfmaq_f64(c, a, b); }
INLINE vf vf_fma(vf a, vf b, vf c) { return vfmaq_f32(c, a, b); }
INLINE vd vd_sqrt(vd x) { return vsqrtq_f64(x); }
INLINE vd vd_min(vd a, vd b) { return vminq_f64(a, b); }
INLINE vd vd_widen(const float *p) { return vcvt_f64_f32(vld1_f32(p)); }
INLINE void vd_narrow(float *p, vd x) { vst1_f32(p, vcvt_f32_f64(x)); }

enum { WHOLE_DEPTH = 1 };
typedef int16x4_t vs;
typedef int32x4_t vi;

INLINE vs vs_splat(const int16_t *p) { return vld1_dup_s16(p); }
INLINE vi vi_madd(vi sum, vs a, vs b) { return vmlal_s16(sum, a, b); }

#include "simd_two_lanes.h"
