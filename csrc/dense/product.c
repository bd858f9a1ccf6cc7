/* A task is one tile of c. It copies a slab of each operand into its own buffer, which is where
 * adjoints, signs and slices are made, so that the kernels see only plain real rows. Slabs start at
 * fixed depths, so each entry's sum is the same however c is cut into tiles. */
#include "dense/product.h"

#include <string.h>

#include "dense/loops.h"
#include "kernels/slices.h"

enum {
    TILE = 144,
    SLAB = 128,
    TILE_ROW = TILE + GS_PAD,
    SLAB_ROW = SLAB + GS_PAD,
    /* Below this depth, slicing costs more than double-double does. */
    LEAST_SLICED_DEPTH = 24,
    /* A product in place copies one of so many parts at a time, unless that is very narrow. */
    COPIED_PARTS = 3,
};

/* [0] holds high words or first slices, and [1] what those leave. */
typedef struct {
    double a[2][TILE * SLAB_ROW], b[3][SLAB * TILE_ROW]; /* b[2] is the whole of b */
    double sum[2][2][TILE * TILE_ROW];                   /* by part, and then as above */
} buffer;
_Static_assert(sizeof(buffer) <= GS_BUFFER_BYTES, "a tile does not fit its buffer");

typedef struct {
    const gs_kernels *kernels;
    const gs_small *c, *a, *b;
    gs_how how;
    int depth, height, width, across;
    double *a_rounder, *b_rounder; /* for each row of a, and for each column of b */
} product;

typedef struct {
    int row, col, rows, cols;
} tile;

static int least(int x, int y) { return x < y ? x : y; }

static void clear(int rows, int cols, double *x, ptrdiff_t x_row) {
    for (int i = 0; i < rows; i++)
        for (int j = 0; j < cols; j += GS_PAD) memset(x + i * x_row + j, 0, GS_LINE);
}

/* Copies a block of one part of x, or of its transpose. */
static void fetch(const product *self, const gs_small *x, const double *words, bool transposed,
                  int part, tile block, double *to, ptrdiff_t to_row) {
    if (!words) {
        clear(block.rows, block.cols, to, to_row);
        return;
    }
    const ptrdiff_t down = transposed ? 1 : x->ld, along = transposed ? x->ld : 1;
    const double *corner = words + part * x->plane + block.row * down + block.col * along;
    const gs_matrix source = {.data = (char *)corner,
                              .rows = block.rows,
                              .cols = block.cols,
                              .row_stride = down * 8,
                              .col_stride = along * 8,
                              .element = GS_FLOAT64,
                              .parts = 1};
    self->kernels->pack(&source, NULL, NULL, to, to_row);
}

static void negate(tile block, double *x) {
    for (int i = 0; i < block.rows; i++)
        for (int j = 0; j < block.cols; j++) x[i * TILE_ROW + j] = -x[i * TILE_ROW + j];
}

/* The first slice goes to `top`, and the rest is added to the low words in `rest`. */
static void split(int count, const double *whole, const double *rounder, ptrdiff_t step,
                  double *top, double *restrict rest) {
    for (int j = 0; j < count; j++) {
        const double x = whole[j], first = (x + rounder[j * step]) - rounder[j * step];
        top[j] = first;
        rest[j] += x - first;
    }
}

static void fetch_a(const product *self, buffer *own, int part, tile block) {
    const gs_small *a = self->a;
    fetch(self, a, a->hi, self->how.adjoint_a, part, block, own->a[0], SLAB_ROW);
    if (self->how.precision == GS_PLAIN) return;
    fetch(self, a, a->lo, self->how.adjoint_a, part, block, own->a[1], SLAB_ROW);
    for (int i = 0; self->how.precision == GS_SLICED && i < block.rows; i++)
        split(block.cols, own->a[0] + i * SLAB_ROW, self->a_rounder + block.row + i, 0,
              own->a[0] + i * SLAB_ROW, own->a[1] + i * SLAB_ROW);
}

static void fetch_b(const product *self, buffer *own, int part, tile block, bool negated) {
    const gs_small *b = self->b;
    const bool sliced = self->how.precision == GS_SLICED;
    fetch(self, b, b->hi, self->how.adjoint_b, part, block, own->b[2], TILE_ROW);
    if (negated) negate(block, own->b[2]);
    if (self->how.precision == GS_PLAIN) return;
    fetch(self, b, b->lo, self->how.adjoint_b, part, block, own->b[1], TILE_ROW);
    if (negated) negate(block, own->b[1]);
    /* The kernels read whole vectors, and stale numbers could be slow subnormal ones. */
    if (sliced && block.cols % GS_PAD)
        clear(block.rows, 1, own->b[0] + block.cols / GS_PAD * GS_PAD, TILE_ROW);
    for (int i = 0; sliced && i < block.rows; i++)
        split(block.cols, own->b[2] + i * TILE_ROW, self->b_rounder + block.col, 1,
              own->b[0] + i * TILE_ROW, own->b[1] + i * TILE_ROW);
}

static bool is_zero(const gs_small *b, tile block) {
    uint64_t any = 0, bits;
    for (int i = block.row; i < block.row + block.rows && !(any << 1); i++)
        for (int part = 0; part < b->parts; part++)
            for (int j = block.col; j < block.col + block.cols; j++) {
                memcpy(&bits, b->hi + i * b->ld + part * b->plane + j, sizeof bits);
                any |= bits;
            }
    return !(any << 1);
}

/* Whether rows [first, first + count) of the right factor are zero within the tile's columns. */
static bool is_idle(const product *self, tile at, int first, int count) {
    return is_zero(self->b, self->how.adjoint_b ? (tile){at.col, first, at.cols, count}
                                                : (tile){first, at.col, count, at.cols});
}

/* How many of the tile's columns are wanted in its first `rows` rows. */
static int wanted_cols(const product *self, tile at, int rows) {
    if (!self->how.lower) return at.cols;
    const int end = at.row + rows + self->c->cols - self->c->rows - at.col;
    return end <= 0 ? 0 : least(at.cols, end);
}

static void add_plain(const product *self, tile at, int depth, const double *a, ptrdiff_t a_row,
                      const double *b, double *c, ptrdiff_t c_row) {
    const int step = wanted_cols(self, at, 1) < at.cols ? GS_ROW_MULTIPLE : at.rows;
    for (int i = 0; i < at.rows; i += step) {
        const int rows = least(step, at.rows - i), cols = wanted_cols(self, at, i + rows);
        if (cols)
            self->kernels->product_f64(&(gs_gemm){rows, depth, cols, a + i * a_row, b,
                                                  c + i * c_row, a_row, 1, TILE_ROW, c_row, true,
                                                  NULL, 0, 0},
                                       &(gs_prefetch){0});
    }
}

static void add_slab(const product *self, buffer *own, tile at, int depth, int part) {
    double *hi = own->sum[part][0], *lo = own->sum[part][1];
    if (self->how.precision == GS_SLICED) {
        add_plain(self, at, depth, own->a[0], SLAB_ROW, own->b[0], hi, TILE_ROW);
        add_plain(self, at, depth, own->a[0], SLAB_ROW, own->b[1], lo, TILE_ROW);
        add_plain(self, at, depth, own->a[1], SLAB_ROW, own->b[2], lo, TILE_ROW);
        return;
    }
    for (int i = 0; i < at.rows; i++)
        self->kernels->combine(&(gs_combination){.count = depth,
                                                 .width = wanted_cols(self, at, i + 1),
                                                 .alpha_hi = own->a[0] + i * SLAB_ROW,
                                                 .alpha_lo = own->a[1] + i * SLAB_ROW,
                                                 .alpha_step = 1,
                                                 .x_hi = own->b[2],
                                                 .x_lo = own->b[1],
                                                 .x_row = TILE_ROW,
                                                 .y_hi = hi + i * TILE_ROW,
                                                 .y_lo = lo + i * TILE_ROW,
                                                 .sign = 1,
                                                 .accumulate = true});
}

static ptrdiff_t corner_of(const product *self, tile at, int part) {
    return at.row * self->c->ld + part * self->c->plane + at.col;
}

static bool sums_in_place(const product *self) {
    return self->how.precision == GS_PLAIN && !self->c->lo && !self->how.rounds_once;
}

static void multiply_slab(const product *self, buffer *own, tile at, int first, int depth) {
    const gs_small *a = self->a;
    const gs_how how = self->how;
    for (int left = 0; left < a->parts; left++) {
        const bool copied = how.adjoint_a || how.precision != GS_PLAIN;
        if (copied) fetch_a(self, own, left, (tile){at.row, first, at.rows, depth});
        for (int right = 0; right < a->parts; right++) {
            const bool negated =
                how.subtract ^ (left && right) ^ (left && how.adjoint_a) ^ (right && how.adjoint_b);
            const int part = left ^ right;
            fetch_b(self, own, right, (tile){first, at.col, depth, at.cols}, negated);
            if (how.precision != GS_PLAIN) {
                add_slab(self, own, at, depth, part);
                continue;
            }
            const bool direct = sums_in_place(self);
            add_plain(self, at, depth,
                      copied ? own->a[0] : a->hi + at.row * a->ld + left * a->plane + first,
                      copied ? SLAB_ROW : a->ld, own->b[2],
                      direct ? self->c->hi + corner_of(self, at, part) : own->sum[part][0],
                      direct ? self->c->ld : TILE_ROW);
        }
    }
}

static void start_tile(const product *self, buffer *own, tile at) {
    const gs_small *c = self->c;
    for (int part = 0; part < c->parts; part++) {
        for (int i = 0; self->how.overwrite && i < at.rows; i++) {
            const ptrdiff_t to = corner_of(self, at, part) + i * c->ld;
            memset(c->hi + to, 0, (size_t)at.cols * sizeof(double));
            if (c->lo) memset(c->lo + to, 0, (size_t)at.cols * sizeof(double));
        }
        for (int word = 0; word < 2 && !sums_in_place(self); word++)
            clear(at.rows, at.cols, own->sum[part][word], TILE_ROW);
    }
}

static void finish_tile(const product *self, const buffer *own, tile at) {
    const gs_small *c = self->c;
    for (int part = 0; part < c->parts; part++)
        for (int i = 0; i < at.rows; i++) {
            const ptrdiff_t to = corner_of(self, at, part) + i * c->ld;
            const double *hi = own->sum[part][0] + i * TILE_ROW,
                         *lo = own->sum[part][1] + i * TILE_ROW;
            const int cols = wanted_cols(self, at, i + 1), whole = cols / GS_PAD * GS_PAD;
            if (!c->lo) {
                for (int j = 0; j < cols; j++) c->hi[to + j] = (c->hi[to + j] + hi[j]) + lo[j];
                continue;
            }
            self->kernels->add_dd(whole, c->hi + to, c->lo + to, hi, lo);
            for (int j = whole; j < cols; j++)
                scalar_accumulate(c->hi + to + j, c->lo + to + j, hi[j], lo[j]);
        }
}

static gs_status multiply_tile(void *job, int64_t index, gs_worker *worker) {
    const product *self = job;
    /* From the bottom, where a triangle's rows are longest. */
    const int down = (self->c->rows + self->height - 1) / self->height;
    tile at = {.row = (down - 1 - (int)(index / self->across)) * self->height,
               .col = (int)(index % self->across) * self->width};
    at.rows = least(self->height, self->c->rows - at.row);
    at.cols = least(self->width, self->c->cols - at.col);
    if (!(at.cols = wanted_cols(self, at, at.rows))) return GS_OK;
    buffer *own = gs_borrow_buffer(worker->seat);
    if (!own) return GS_NO_MEMORY;
    start_tile(self, own, at);
    int first = 0, end = self->depth;
    while (end - first > GS_PAD && is_idle(self, at, first, GS_PAD)) first += GS_PAD;
    while (end - first > GS_PAD && is_idle(self, at, end - GS_PAD, GS_PAD)) end -= GS_PAD;
    for (int depth; first < end; first += depth)
        multiply_slab(self, own, at, first, depth = least(SLAB - first % SLAB, end - first));
    if (!sums_in_place(self)) finish_tile(self, own, at);
    gs_return_buffer(worker->seat, own);
    return GS_OK;
}

/* For each row of x, or for each column. */
static double *find_rounders(gs_workspace *work, const gs_small *x, bool columns) {
    const int count = columns ? x->cols : x->rows;
    double *rounder = GS_ARRAY(work, double, count);
    if (!rounder) return NULL;
    if (columns)
        gs_add_column_squares(work, x, rounder);
    else
        gs_row_norms(work, x, NULL, rounder);
    /* A square that has passed through its root may have lost a bit. */
    for (int i = 0; i < count; i++)
        rounder[i] =
            gs_slice_rounder(columns ? rounder[i] : rounder[i] * rounder[i] * (1 + 0x1p-50));
    return rounder;
}

/* The fewest equal pieces, each a whole number of register tiles. */
static int piece(int length, int most) {
    const int pieces = (length + most - 1) / most;
    return (int)gs_round_up((length + pieces - 1) / pieces, GS_ROW_MULTIPLE);
}

/* The largest tiles that leave each thread a few. A low tile copies b for fewer rows, so narrow
   ones come first. The BLAS's bits may depend on the tiles, so its own are fixed. */
static int64_t choose_tiles(product *self, int threads) {
    static const int SHAPES[][2] = {{144, 144}, {144, 72}, {144, 48}, {72, 48},
                                    {48, 48},   {48, 24},  {24, 24}};
    const gs_small *c = self->c;
    const int wanted = self->kernels->borrows_blas ? 1 : 3 * threads - 2;
    const double share = self->how.lower ? fmax(0.6, 1 - 0.5 * c->rows / c->cols) : 1;
    for (size_t shape = 0;;) {
        self->height = piece(c->rows, SHAPES[shape][0]);
        self->width = piece(c->cols, SHAPES[shape][1]);
        self->across = (c->cols + self->width - 1) / self->width;
        const int64_t count = (int64_t)((c->rows + self->height - 1) / self->height) * self->across;
        if (ceil(share * (double)count) >= wanted || ++shape == sizeof SHAPES / sizeof *SHAPES)
            return count;
    }
}

gs_status gs_product_of(gs_workspace *work, const gs_small *c, const gs_small *a, const gs_small *b,
                        gs_how how) {
    if (!c->rows || !c->cols) return GS_OK;
    product self = {
        work->context->kernels, c, a, b, how, .depth = how.adjoint_a ? a->rows : a->cols};
    if (how.precision == GS_SLICED && self.depth < LEAST_SLICED_DEPTH) self.how.precision = GS_FULL;
    if (self.how.precision == GS_SLICED) {
        self.a_rounder = find_rounders(work, a, how.adjoint_a);
        self.b_rounder = find_rounders(work, b, !how.adjoint_b);
        GS_CHECK_MEMORY(work);
    }
    static const double COST[] = {[GS_PLAIN] = 2, [GS_SLICED] = 6, [GS_FULL] = 12};
    const double madds =
        COST[self.how.precision] * c->rows * c->cols * self.depth * c->parts * c->parts;
    const int64_t tiles = choose_tiles(&self, gs_threads_for(work->context, madds / 2));
    return gs_run_tasks(work->context, tiles, madds / 2, 0, multiply_tile, &self);
}

gs_status gs_update_rows(gs_workspace *work, const gs_small *a, const gs_small *b, gs_how how) {
    if (!b->rows) return GS_OK;
    const int width = b->cols <= 3 * TILE ? b->cols : piece(b->cols, b->cols / COPIED_PARTS + 1);
    const gs_small copy =
        gs_small_new(work, b->rows, width, b->parts, b->lo ? how.precision : GS_PLAIN);
    GS_CHECK_MEMORY(work);
    for (int col = 0; col < b->cols; col += width) {
        const gs_small some = gs_block(b, 0, col, b->rows, least(width, b->cols - col));
        const gs_small old = gs_block(&copy, 0, 0, b->rows, some.cols);
        gs_copy(work, &old, &some);
        GS_TRY(gs_product_of(work, &some, a, &old, how));
    }
    gs_small_free(work, &copy);
    return GS_OK;
}

/* z += (I - z z^H) z / 2. The defect is so small that float64 is enough for it and its product. */
gs_status gs_orthonormalize(gs_workspace *work, gs_small *z, gs_product_precision precision) {
    const gs_small defect = gs_small_new(work, z->rows, z->rows, z->parts, GS_PLAIN);
    GS_CHECK_MEMORY(work);
    for (int i = 0; i < z->rows; i++) defect.hi[i * defect.ld + i] = 1;
    GS_TRY(gs_product_of(work, &defect, z, z,
                         (gs_how){precision, .adjoint_b = true, .subtract = true, .lower = true}));
    gs_reflect_lower(work, &defect, 1);
    gs_add_matrix(work, &defect, -0.5, &defect);
    if (precision != GS_PLAIN) gs_add_low_words(work, z);
    GS_TRY(gs_update_rows(work, &defect, z, (gs_how){GS_PLAIN, .rounds_once = true}));
    gs_small_free(work, &defect);
    return GS_OK;
}
