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

/* A BLAS may add each term straight to what c holds, as MKL does. The analysis counts on runs that
   start from zero, so each run is summed apart, in squares of this side, and only then added. */
enum { SIDE = 48 };

static int side_from(int first, int end) { return end - first < SIDE ? end - first : SIDE; }

static void add_square(bool single, int rows, int cols, const void *square, void *c,
                       ptrdiff_t c_row) {
    for (int i = 0; i < rows; i++) {
        for (int j = 0; single && j < cols; j++)
            ((float *)c)[i * c_row + j] += ((const float *)square)[i * SIDE + j];
        for (int j = 0; !single && j < cols; j++)
            ((double *)c)[i * c_row + j] += ((const double *)square)[i * SIDE + j];
    }
}

static void blas_gram(const gs_syrk *job, gs_prefetch *next) {
    (void)next;
    const gs_tile tile = job->tile;
    const int ld = (int)job->panel_row;
    double square[SIDE * SIDE];
    for (int i = tile.row; i < tile.row_end; i += SIDE)
        for (int j = tile.col; j < tile.col_end && j < i + SIDE; j += SIDE)
            for (int first = 0; first < job->rows; first += job->run) {
                const int depth = job->rows - first < job->run ? job->rows - first : job->run;
                const int rows = side_from(i, tile.row_end), cols = side_from(j, tile.col_end);
                const double *panel = job->panel + first * job->panel_row;
                if (i == j && rows == cols) {
                    memset(square, 0, (size_t)rows * SIDE * sizeof *square);
                    blas->syrk(depth, rows, panel + j, ld, square, SIDE);
                } else {
                    blas->gemm(false, rows, depth, cols, panel + i, ld, true, panel + j, ld, square,
                               SIDE);
                }
                add_square(false, rows, cols, square, job->hi + i * job->g_row + j, job->g_row);
            }
}

/* The run of a product that starts at term k. */
static void blas_run(bool single, const gs_gemm *job, int k, int lda) {
    const int size = single ? 4 : 8;
    const int depth = job->depth - k < GS_PRODUCT_RUN ? job->depth - k : GS_PRODUCT_RUN;
    const bool transposed = job->a_col != 1;
    const char *a = (const char *)job->a + k * job->a_col * size;
    const char *w = (const char *)job->w + k * job->w_row * size;
    if (!job->accumulate && k == 0) {
        blas->gemm(single, job->rows, depth, job->cols, a, lda, transposed, w, (int)job->w_row,
                   job->c, (int)job->c_row);
        return;
    }
    union {
        float floats[SIDE * SIDE];
        double doubles[SIDE * SIDE];
    } square;
    for (int i = 0; i < job->rows; i += SIDE)
        for (int j = 0; j < job->cols; j += SIDE) {
            const int rows = side_from(i, job->rows), cols = side_from(j, job->cols);
            blas->gemm(single, rows, depth, cols, a + i * job->a_row * size, lda, transposed,
                       w + j * size, (int)job->w_row, &square, SIDE);
            add_square(single, rows, cols, &square, (char *)job->c + (i * job->c_row + j) * size,
                       job->c_row);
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
    for (int k = 0; k < job->depth; k += GS_PRODUCT_RUN) blas_run(single, job, k, (int)lda);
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
