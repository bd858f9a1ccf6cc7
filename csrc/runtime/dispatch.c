/* Which kernel sets this CPU runs, and which one is in use. */
#include <stdlib.h>
#include <string.h>

#include "kernels/kernels.h"
#include "runtime/context.h"

extern const gs_kernels gs_avx512, gs_avx2, gs_neon, gs_generic;

static const gs_kernels *available[5];
static int native_count;
static const gs_blas *blas;
static gs_kernels blas_set;

#if defined(__x86_64__) || defined(GS_EMULATE_AVX512)
static const gs_kernels *avx512_with_vnni(void) {
    static gs_kernels set;
    set = gs_avx512;
    set.gram_whole = set.gram_whole_vnni;
    return &set;
}
#endif

#if defined(__x86_64__) && !defined(GS_EMULATE_AVX512)
#include <cpuid.h>

static bool has_all(unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; }

/* __builtin_cpu_supports needs a run-time library that not every Windows toolchain has working. */
static void detect_x86(void) {
    enum { SAVES_YMM = 0x06, SAVES_ZMM = 0xe6 }; /* the registers that the system preserves */
    unsigned basic, extended, saved, a, b, c, d;
    if (!__get_cpuid(1, &a, &b, &basic, &d) || !__get_cpuid_count(7, 0, &a, &extended, &c, &d) ||
        !has_all(basic, bit_OSXSAVE | bit_AVX | bit_FMA) || !has_all(extended, bit_AVX2))
        return;
    __asm__ volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
    if (has_all(saved, SAVES_ZMM) &&
        has_all(extended, bit_AVX512F | bit_AVX512VL | bit_AVX512DQ | bit_AVX512BW))
        available[native_count++] = has_all(c, bit_AVX512VNNI) ? avx512_with_vnni() : &gs_avx512;
    if (has_all(saved, SAVES_YMM)) available[native_count++] = &gs_avx2;
}
#endif

__attribute__((constructor)) static void detect(void) {
#if defined(GS_EMULATE_AVX512)
    available[native_count++] = getenv("GRAMSVD_EMULATE_VNNI") ? avx512_with_vnni() : &gs_avx512;
#elif defined(__x86_64__)
    detect_x86();
#elif defined(__aarch64__)
    available[native_count++] = &gs_neon;
#endif
    available[native_count++] = &gs_generic;
}

/* ---- The "blas" set: the best native set, with BLAS for the two big products. ---- */

static void blas_gram(const gs_syrk *job, gs_prefetch *next) {
    (void)next;
    const gs_tile tile = job->tile;
    const int rows = tile.row_end - tile.row, cols = tile.col_end - tile.col;
    double *g = job->hi + tile.row * job->g_row + tile.col;
    for (int first = 0; first < job->rows; first += job->run) {
        const int depth = job->rows - first < job->run ? job->rows - first : job->run;
        const double *panel = job->panel + first * job->panel_row;
        const int square = tile.row == tile.col ? cols : 0, ld = (int)job->panel_row;
        if (square) blas->syrk(depth, square, panel + tile.col, ld, g, (int)job->g_row);
        if (rows > square)
            blas->gemm(false, rows - square, depth, cols, panel + tile.row + square, ld, true,
                       panel + tile.col, ld, g + square * job->g_row, (int)job->g_row, true);
    }
}

static void blas_product(bool single, const gs_gemm *job, gs_prefetch *next) {
    const bool transposed = job->a_col != 1;
    const ptrdiff_t lda = transposed ? job->a_col : job->a_row;
    /* BLAS takes only 32-bit strides that step forward by at least a row. */
    if (lda < (transposed ? job->rows : job->depth) || lda > INT32_MAX / job->rows ||
        job->c_row < job->cols || job->c_row > INT32_MAX / job->rows) {
        (single ? available[0]->product_f32 : available[0]->product_f64)(job, next);
        return;
    }
    /* In runs, as the other sets sum: the choice of arithmetic counts on that. */
    const int size = single ? 4 : 8;
    for (int k = 0; k < job->depth; k += GS_PRODUCT_RUN)
        blas->gemm(single, job->rows,
                   job->depth - k < GS_PRODUCT_RUN ? job->depth - k : GS_PRODUCT_RUN, job->cols,
                   (const char *)job->a + k * job->a_col * size, (int)lda, transposed,
                   (const char *)job->w + k * job->w_row * size, (int)job->w_row, job->c,
                   (int)job->c_row, job->accumulate || k > 0);
    if (job->narrow)
        available[0]->narrow(job->rows, job->cols, job->c, job->c_row, job->narrow,
                             job->narrow_row);
}

static void blas_f32(const gs_gemm *job, gs_prefetch *next) { blas_product(true, job, next); }
static void blas_f64(const gs_gemm *job, gs_prefetch *next) { blas_product(false, job, next); }

void gs_lend_blas(const gs_blas *lent) {
    blas = lent;
    blas_set = *available[0];
    blas_set.name = "blas";
    blas_set.borrows_blas = true;
    blas_set.gram = blas_gram;
    blas_set.product_f32 = blas_f32;
    blas_set.product_f64 = blas_f64;
    available[native_count] = &blas_set;
}

const gs_blas *gs_lent_blas(void) { return blas; }

const gs_kernels *gs_available_kernels(int index) {
    return index >= 0 && index <= native_count ? available[index] : NULL;
}

const gs_kernels *gs_chosen_kernels(void) {
    const char *name = getenv("GRAMSVD_KERNELS");
    if (!name || !*name) return available[0];
    for (int i = 0; available[i]; i++)
        if (!strcmp(name, available[i]->name)) return available[i];
    return NULL;
}

const char *gs_kernels_name(const gs_kernels *kernels) { return kernels->name; }

double gs_spin_fma(const gs_kernels *kernels, int64_t rounds) { return kernels->spin(rounds); }
