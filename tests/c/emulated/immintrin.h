/* The AVX-512 instructions that simd_avx512.h uses, lane by lane, after Intel's descriptions.
 * QEMU cannot run AVX-512, and this lets any machine test that set's tiles, tails and shuffles. */
#include <math.h>

typedef double __m512d __attribute__((vector_size(64)));
typedef float __m512 __attribute__((vector_size(64)));
typedef float __m256 __attribute__((vector_size(32)));
typedef int __m512i __attribute__((vector_size(64)));
typedef int __m256i __attribute__((vector_size(32)));
typedef unsigned char __mmask8;
typedef unsigned short __mmask16;

#define LANES(type, name, parameters, lane) \
    __attribute__((noinline, unused)) static type name parameters { \
        type result; \
        for (unsigned i = 0; i < sizeof result / sizeof result[0]; i++) result[i] = lane; \
        return result; \
    }
#define STORE(name, real, mask, type) \
    __attribute__((noinline, unused)) static void name(real *p, mask k, type x) { \
        for (unsigned i = 0; i < sizeof x / sizeof x[0]; i++) \
            if (k >> i & 1) p[i] = x[i]; \
    }

/* clang-format off */
LANES(__m512d, _mm512_set1_pd, (double x), x)
LANES(__m512, _mm512_set1_ps, (float x), x)
LANES(__m512d, _mm512_fmadd_pd, (__m512d a, __m512d b, __m512d c), fma(a[i], b[i], c[i]))
LANES(__m512, _mm512_fmadd_ps, (__m512 a, __m512 b, __m512 c), fmaf(a[i], b[i], c[i]))
LANES(__m512d, _mm512_min_pd, (__m512d a, __m512d b), a[i] < b[i] ? a[i] : b[i])
LANES(__m512d, _mm512_sqrt_pd, (__m512d x), sqrt(x[i]))
LANES(__m512d, _mm512_maskz_loadu_pd, (__mmask8 k, const double *p), k >> i & 1 ? p[i] : 0)
LANES(__m512, _mm512_maskz_loadu_ps, (__mmask16 k, const float *p), k >> i & 1 ? p[i] : 0)
LANES(__m256, _mm256_maskz_loadu_ps, (__mmask8 k, const float *p), k >> i & 1 ? p[i] : 0)
LANES(__m512d, _mm512_cvtps_pd, (__m256 x), x[i])
LANES(__m256, _mm512_cvtpd_ps, (__m512d x), (float)x[i])
LANES(__m512d, _mm512_unpacklo_pd, (__m512d a, __m512d b), i % 2 ? b[i - 1] : a[i])
LANES(__m512d, _mm512_unpackhi_pd, (__m512d a, __m512d b), i % 2 ? b[i] : a[i + 1])
LANES(__m512d, _mm512_shuffle_f64x2, (__m512d a, __m512d b, unsigned picks),
      (i < 4 ? a : b)[2 * (picks >> i / 2 * 2 & 3) + i % 2])
LANES(__m512i, _mm512_set1_epi32, (int x), x)
LANES(__m512i, _mm512_madd_epi16, (__m512i a, __m512i b),
      (int)((unsigned)((short)a[i] * (short)b[i]) + (unsigned)((a[i] >> 16) * (b[i] >> 16))))
LANES(__m256i, _mm512_extracti64x4_epi64, (__m512i x, unsigned half), x[8 * half + i])
LANES(__m512d, _mm512_cvtepi32_pd, (__m256i x), x[i])
STORE(_mm512_mask_storeu_pd, double, __mmask8, __m512d)
STORE(_mm512_mask_storeu_ps, float, __mmask16, __m512)
STORE(_mm256_mask_storeu_ps, float, __mmask8, __m256)
/* clang-format on */

#define WITH_VNNI
#define _mm512_dpwssd_epi32(sum, a, b) ((sum) + _mm512_madd_epi16(a, b))
#define _mm256_loadu_ps(p) _mm256_maskz_loadu_ps(0xff, p)
#define _mm256_storeu_ps(p, x) _mm256_mask_storeu_ps(p, 0xff, x)
#define _mm512_reduce_add_pd(x) (x[0] + x[1] + x[2] + x[3] + x[4] + x[5] + x[6] + x[7])
