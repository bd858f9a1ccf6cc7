/* The vocabulary of simd.h for AVX-512 (F, VL, DQ and BW). */
#include <immintrin.h>

#define SET_NAME "avx512"
#define HAS_FMA 1
enum { VECTOR_BYTES = 64, REGISTERS = 32 };
typedef double vd __attribute__((vector_size(64)));
typedef float vf __attribute__((vector_size(64)));

INLINE vd vd_splat(double x) { return _mm512_set1_pd(x); }
INLINE vf vf_splat(float x) { return _mm512_set1_ps(x); }
INLINE vd vd_fma(vd a, vd b, vd c) { return _mm512_fmadd_pd(a, b, c); }
INLINE vf vf_fma(vf a, vf b, vf c) { return _mm512_fmadd_ps(a, b, c); }
INLINE vd vd_sqrt(vd x) { return _mm512_sqrt_pd(x); }
INLINE vd vd_min(vd a, vd b) { return _mm512_min_pd(a, b); }
INLINE double vd_sum(vd x) { return _mm512_reduce_add_pd(x); }

INLINE __mmask16 first(int count) { return (__mmask16)((1u << count) - 1); }
INLINE vd vd_load_part(const double *p, int count) {
    return _mm512_maskz_loadu_pd((__mmask8)first(count), p);
}
INLINE vf vf_load_part(const float *p, int count) { return _mm512_maskz_loadu_ps(first(count), p); }
INLINE void vd_store_part(double *p, vd x, int count) {
    _mm512_mask_storeu_pd(p, (__mmask8)first(count), x);
}
INLINE void vf_store_part(float *p, vf x, int count) { _mm512_mask_storeu_ps(p, first(count), x); }

INLINE vd vd_widen(const float *p) { return _mm512_cvtps_pd(_mm256_loadu_ps(p)); }
INLINE vd vd_widen_part(const float *p, int count) {
    return _mm512_cvtps_pd(_mm256_maskz_loadu_ps((__mmask8)first(count), p));
}
INLINE void vd_narrow(float *p, vd x) { _mm256_storeu_ps(p, _mm512_cvtpd_ps(x)); }
INLINE void vd_narrow_part(float *p, vd x, int count) {
    _mm256_mask_storeu_ps(p, (__mmask8)first(count), _mm512_cvtpd_ps(x));
}

INLINE void vd_transpose(vd x[8]) {
    vd pairs[8], quads[8];
    UNROLL for (int i = 0; i < 8; i += 2) {
        pairs[i] = _mm512_unpacklo_pd(x[i], x[i + 1]);
        pairs[i + 1] = _mm512_unpackhi_pd(x[i], x[i + 1]);
    }
    UNROLL for (int i = 0; i < 4; i++) {
        const int at = i / 2 * 4 + i % 2;
        quads[at] = _mm512_shuffle_f64x2(pairs[at], pairs[at + 2], 0x88);
        quads[at + 2] = _mm512_shuffle_f64x2(pairs[at], pairs[at + 2], 0xdd);
    }
    UNROLL for (int i = 0; i < 4; i++) {
        x[i] = _mm512_shuffle_f64x2(quads[i], quads[i + 4], 0x88);
        x[i + 4] = _mm512_shuffle_f64x2(quads[i], quads[i + 4], 0xdd);
    }
}

enum { WHOLE_DEPTH = 2 };
typedef __m512i vs;
typedef uint32_t vi __attribute__((vector_size(64)));

INLINE vs vs_splat(const int16_t *p) { return _mm512_set1_epi32(*(const int32_unaligned *)p); }
INLINE vi vi_madd(vi sum, vs a, vs b) { return sum + (vi)_mm512_madd_epi16(a, b); }
INLINE vd vd_of_half(vi x, int half) {
    return _mm512_cvtepi32_pd(half ? _mm512_extracti64x4_epi64((__m512i)x, 1)
                                   : _mm512_extracti64x4_epi64((__m512i)x, 0));
}

#ifndef WITH_VNNI
#define WITH_VNNI __attribute__((target("avx512vnni")))
#endif
WITH_VNNI INLINE vi vi_madd_vnni(vi sum, vs a, vs b) {
    return (vi)_mm512_dpwssd_epi32((__m512i)sum, a, b);
}
