#include "factor/product_growth.h"

#include <float.h>
#include <string.h>

#include "kernels/kernels.h"
#include "policy.h"

/* The exponent of a positive number, followed by so many bits of its fraction. */
static uint64_t leading_bits(double x, int count) {
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return bits >> (DBL_MANT_DIG - 1 - count);
}

/* Entries are alike if their squares agree to 16 bits, and more of them do than would by chance. */
double gs_growth_of(const gs_workspace *work, const gs_hermitian *h, const gs_small *w, int row) {
    enum { BINS = 1024, CHANCE = 4 };
    const double norm = gs_row_norm(work, w, row, h->norm), *entries = w->hi + row * w->ld;
    uint16_t bins[BINS] = {0};
    int signs = 0, alike = 0;
    for (int j = 0, chance = CHANCE + 2 * w->cols / BINS; j < w->cols; j++) {
        const double square = gs_abs2(gs_at(w, row, j));
        const int count = square > 0 ? ++bins[leading_bits(square, 16) % BINS] : 0;
        alike += count == chance ? chance : count > chance;
        signs += (entries[j] > 0) - (entries[j] < 0);
    }
    return norm * gs_coherent_growth(w->cols, alike, signs < 0 ? -signs : signs);
}

/* The columns of A whose terms may join a partial sum that already holds a dominant one. */
static void find_followers(const gs_hermitian *h, const gs_small *w, int row, double largest,
                           int *first, int *last) {
    *first = h->n, *last = 0;
    for (int j = 0; j < w->cols; j++) {
        if (DOMINANT_ENTRIES * gs_abs2(gs_at(w, row, j)) * h->norm[j] * h->norm[j] < largest)
            continue;
        if (h->index[j] < *first) *first = h->index[j];
        if (h->index[j] > *last) *last = h->index[j];
    }
    *last += GS_PRODUCT_RUN + h->n - w->cols; /* The product may leave dependent columns out. */
}

/* In the rows that carry u, the term of column j has the relative size |v_j|^2 - |w_j|^2, where w
   is for unit columns. Terms are alike if they are within a few percent of each other. */
double gs_dominance_loss_of(const gs_hermitian *h, const gs_small *w, int row) {
    enum { OCTAVES = 12, BINS = 16 * OCTAVES, CHANCE = 4 };
    const double per_unit = 1 / gs_roundoff(h->summary->type);
    double of_v = 0, squares = 0, fourths = 0, largest = 0;
    for (int j = 0; j < w->cols; j++) {
        const double entry = gs_abs2(gs_at(w, row, j)), square = entry * h->norm[j] * h->norm[j];
        if (h->size[j] > 0) of_v += entry / (h->size[j] * h->size[j]);
        squares += square;
        fourths += square * square;
        if (square > largest) largest = square;
    }
    int first, last;
    find_followers(h, w, row, largest, &first, &last);
    uint16_t bins[BINS] = {0};
    gs_small_terms terms = {0};
    for (int j = 0; j < w->cols; j++) {
        if (h->size[j] == 0 || h->index[j] < first || h->index[j] > last) continue;
        const double entry = gs_abs2(gs_at(w, row, j)), square = entry * h->norm[j] * h->norm[j];
        const double term = fabs(entry / (h->size[j] * h->size[j] * of_v) - square) * per_unit;
        if (term < LARGEST_ABSORBED_TERM) {
            terms.absorbed += term < 1 ? term : 1;
            continue;
        }
        terms.rounded++;
        const int count = term < 1 << OCTAVES ? ++bins[leading_bits(term, 4) % BINS] : 0;
        if (count > CHANCE && count > terms.alike) terms.alike = count;
    }
    return gs_dominance_loss(h->summary->type, squares > 0 ? sqrt(fourths) / squares : 0, terms);
}
