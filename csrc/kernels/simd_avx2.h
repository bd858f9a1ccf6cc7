/* The vocabulary of simd.h for AVX2 with FMA. */
#include <immintrin.h>

#define SET_NAME "avx2"
#define HAS_FMA 1
enum { VECTOR_BYTES = 32, REGISTERS = 16 };
typedef double vd __attribute__((vector_size(32)));
typedef float vf __attribute__((vector_size(32)));

INLINE vd vd_splat(double x) { return _mm256_set1_pd(x); }
INLINE vf vf_splat(float x) { return _mm256_set1_ps(x); }
INLINE vd vd_fma(vd a, vd b, vd c) { return _mm256_fmadd_pd(a, b, c); }
INLINE vf vf_fma(vf a, vf b, vf c) { return _mm256_fmadd_ps(a, b, c); }
INLINE vd vd_sqrt(vd x) { return _mm256_sqrt_pd(x); }
INLINE vd vd_min(vd a, vd b) { return _mm256_min_pd(a, b); }
INLINE double vd_sum(vd x) {
    const __m128d half = _mm256_castpd256_pd128(x) + _mm256_extractf128_pd(x, 1);
    return half[0] + half[1];
}

/* A mask of the first `count` 32-bit lanes. */
INLINE __m256i first(int count) {
    return _mm256_cmpgt_epi32(_mm256_set1_epi32(count), _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
}
INLINE vd vd_load_part(const double *p, int count) {
    return _mm256_maskload_pd(p, first(2 * count));
}
INLINE vf vf_load_part(const float *p, int count) { return _mm256_maskload_ps(p, first(count)); }

/* In pieces, because AMD's cores take a dozen cycles over a masked store. */
INLINE void store_floats(float *p, __m128 x, int count) {
    if (count == 4) {
        _mm_storeu_ps(p, x);
        return;
    }
    if (count & 2) _mm_storeu_si64(p, _mm_castps_si128(x));
    if (count & 1) _mm_store_ss(p + count - 1, count & 2 ? _mm_movehl_ps(x, x) : x);
}
INLINE void vf_store_part(float *p, vf x, int count) {
    if (count > 4) {
        _mm_storeu_ps(p, _mm256_castps256_ps128(x));
        store_floats(p + 4, _mm256_extractf128_ps(x, 1), count - 4);
    } else {
        store_floats(p, _mm256_castps256_ps128(x), count);
    }
}
INLINE void vd_store_part(double *p, vd x, int count) {
    if (count == 1) {
        *p = x[0];
        return;
    }
    _mm_storeu_pd(p, _mm256_castpd256_pd128(x));
    if (count == 3) p[2] = x[2];
    if (count == 4) _mm_storeu_pd(p + 2, _mm256_extractf128_pd(x, 1));
}

INLINE vd vd_widen(const float *p) { return _mm256_cvtps_pd(_mm_loadu_ps(p)); }
INLINE vd vd_widen_part(const float *p, int count) {
    return _mm256_cvtps_pd(_mm_maskload_ps(p, _mm256_castsi256_si128(first(count))));
}
INLINE void vd_narrow(float *p, vd x) { _mm_storeu_ps(p, _mm256_cvtpd_ps(x)); }
INLINE void vd_narrow_part(float *p, vd x, int count) {
    store_floats(p, _mm256_cvtpd_ps(x), count);
}

INLINE void vd_transpose(vd x[4]) {
    const vd even_top = _mm256_unpacklo_pd(x[0], x[1]), odd_top = _mm256_unpackhi_pd(x[0], x[1]);
    const vd even_low = _mm256_unpacklo_pd(x[2], x[3]), odd_low = _mm256_unpackhi_pd(x[2], x[3]);
    x[0] = _mm256_permute2f128_pd(even_top, even_low, 0x20);
    x[1] = _mm256_permute2f128_pd(odd_top, odd_low, 0x20);
    x[2] = _mm256_permute2f128_pd(even_top, even_low, 0x31);
    x[3] = _mm256_permute2f128_pd(odd_top, odd_low, 0x31);
}

enum { WHOLE_DEPTH = 2 };
typedef __m256i vs;
/* With the 64-bit lanes of __m256i, GCC would spill these. */
typedef uint32_t vi __attribute__((vector_size(32)));

INLINE vs vs_splat(const int16_t *p) { return _mm256_set1_epi32(*(const int32_unaligned *)p); }
INLINE vi vi_madd(vi sum, vs a, vs b) { return sum + (vi)_mm256_madd_epi16(a, b); }
INLINE vd vd_of_half(vi x, int half) {
    return _mm256_cvtepi32_pd(half ? _mm256_extracti128_si256((__m256i)x, 1)
                                   : _mm256_castsi256_si128((__m256i)x));
}
