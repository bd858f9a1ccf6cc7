#include "dense/loops.h"

typedef struct {
    const gs_workspace *work;
    const gs_small *to, *from;
    const int *from_rows;
    const double *factor;
    double by;
    bool rounds;
    double *out;
} operands;

static double moving(const gs_small *a) { return GS_MOVE_MADDS * (a->lo ? 2 : 1); }

static void scale_columns(void *job, int first, int end) {
    const operands *self = job;
    const gs_small *to = self->to, *from = self->from;
    const double *factor = self->factor, by = self->by;
    for (int i = first; i < end; i++)
        for (int part = 0; part < to->parts; part++) {
            const ptrdiff_t t = i * to->ld + part * to->plane,
                            f = i * from->ld + part * from->plane;
            if (self->rounds) {
                for (int j = 0; j < to->cols; j++)
                    gs_set_word_pair(to, t + j,
                                     dd_mul(gs_word_pair(from, f + j), dd_of(factor[j] * by)));
                continue;
            }
            for (int j = 0; j < to->cols; j++) to->hi[t + j] = from->hi[f + j] * (factor[j] * by);
            if (to->lo && from->lo)
                for (int j = 0; j < to->cols; j++)
                    to->lo[t + j] = from->lo[f + j] * (factor[j] * by);
        }
}

void gs_scale_columns(const gs_workspace *work, const gs_small *to, const gs_small *from,
                      const double *factor, double by, bool rounds) {
    operands self = {work, to, from, .factor = factor, .by = by, .rounds = rounds && to->lo};
    gs_for_rows(work, to, self.rounds ? 2 * GS_SCALAR_MADDS : moving(to), scale_columns, &self);
}

static void copy_rows(void *job, int first, int end) {
    const operands *self = job;
    for (int i = first; i < end; i++)
        gs_copy_row(self->to, i, self->from, self->from_rows ? self->from_rows[i] : i);
}

void gs_gather_rows(const gs_workspace *work, const gs_small *to, const gs_small *from,
                    const int *rows) {
    gs_for_rows(work, to, moving(to), copy_rows, &(operands){work, to, from, .from_rows = rows});
}

static void clear_rows(void *job, int first, int end) {
    for (int i = first; i < end; i++) gs_clear_row(((const operands *)job)->to, i);
}

void gs_clear(const gs_workspace *work, const gs_small *a) {
    gs_for_rows(work, a, moving(a) / 2, clear_rows, &(operands){.to = a});
}

void gs_set_identity(const gs_workspace *work, const gs_small *a) {
    gs_clear(work, a);
    for (int i = 0; i < a->rows; i++) a->hi[i * a->ld + i] = 1;
}

static void add_rows(void *job, int first, int end) {
    const operands *self = job;
    for (int i = first; i < end; i++)
        for (int part = 0; part < self->to->parts; part++)
            self->work->context->kernels->axpy(
                self->to->cols, self->by,
                self->from->hi + i * self->from->ld + part * self->from->plane,
                self->to->hi + i * self->to->ld + part * self->to->plane);
}

void gs_add_matrix(const gs_workspace *work, const gs_small *to, double factor,
                   const gs_small *from) {
    gs_for_rows(work, to, GS_MOVE_MADDS, add_rows, &(operands){work, to, from, .by = factor});
}

/* Some rows of `from` become columns of `to`, a few at a time. Within one matrix, only the entries
   below the diagonal do. */
static void transpose_rows(void *job, int first, int end) {
    const operands *self = job;
    const gs_small *to = self->to, *from = self->from;
    for (int part = 0; part < to->parts; part++)
        for (int word = 0; word < 1 + (to->lo && from->lo); word++) {
            double *y = (word ? to->lo : to->hi) + part * to->plane;
            const double *x = (word ? from->lo : from->hi) + part * from->plane;
            const double sign = part ? -self->by : self->by;
            for (int top = first; top < end; top += 2 * GS_PAD) {
                const int stop = top + 2 * GS_PAD < end ? top + 2 * GS_PAD : end;
                for (int j = 0; j < (to == from ? stop : from->cols); j++)
                    for (int i = to == from && j >= top ? j + 1 : top; i < stop; i++)
                        y[j * to->ld + i] = sign * x[i * from->ld + j];
            }
            for (int i = first; to == from && sign < 0 && i < end; i++) y[i * to->ld + i] = 0;
        }
}

static void transpose(const gs_workspace *work, const gs_small *to, const gs_small *from,
                      double sign) {
    gs_for(work->context, from->rows, GS_PAD, moving(to) * to->rows * to->cols * to->parts,
           transpose_rows, &(operands){work, to, from, .by = sign});
}

void gs_reflect_lower(const gs_workspace *work, const gs_small *a, double sign) {
    transpose(work, a, a, sign);
}

void gs_set_adjoint(const gs_workspace *work, const gs_small *to, const gs_small *from) {
    transpose(work, to, from, 1);
}

static void find_row_norms(void *job, int first, int end) {
    const operands *self = job;
    for (int i = first; i < end; i++)
        self->out[i] = gs_row_norm(self->work, self->from, i, self->factor);
}

void gs_row_norms(const gs_workspace *work, const gs_small *a, const double *weight,
                  double *norms) {
    gs_for_rows(work, a, GS_MOVE_MADDS, find_row_norms,
                &(operands){work, .from = a, .factor = weight, .out = norms});
}

static void add_column_squares(void *job, int first, int end) {
    const gs_small *a = ((const operands *)job)->from;
    double *restrict squares = ((const operands *)job)->out;
    for (int i = 0; i < a->rows; i++)
        for (int part = 0; part < a->parts; part++) {
            const double *restrict row = a->hi + i * a->ld + part * a->plane;
            for (int j = first; j < end; j++) squares[j] += row[j] * row[j];
        }
}

void gs_add_column_squares(const gs_workspace *work, const gs_small *a, double *squares) {
    gs_for(work->context, a->cols, 2 * GS_PAD, (double)GS_MOVE_MADDS * a->rows * a->cols * a->parts,
           add_column_squares, &(operands){.from = a, .out = squares});
}
