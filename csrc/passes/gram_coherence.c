/* Tests on the data the one assumption behind a Gram matrix's error: that roundings do not all go
 * the same way. They do where a number repeats that is too long to be summed exactly, and where
 * small terms are absorbed beside a large one. See Assumption A in docs/analysis.md. */
#include "kernels/slices.h"
#include "passes/gram_dense.h"
#include "policy.h"

enum { STRIP = 64 };
/* Speed only: a look costs about 1 / width of a panel's sum, so narrow panels get one seldom. */
enum { COLUMNS_BETWEEN_LOOKS = 512, MOST_PANELS_BETWEEN_LOOKS = 16 };

/* How many entries of some columns equal the reference row's and are long, or are absorbed.
   An absorbed square loses only itself, and counts in proportion to a sum's worst rounding. */
static double count_in_strip(const double *entries, ptrdiff_t ld, int rows, int cols,
                             gs_coherence_test test) {
    const double *reference = entries + 5 * rows / 8 * ld;
    double largest[STRIP] = {0}, squares[STRIP] = {0}, repeats[STRIP] = {0}, absorbed[STRIP] = {0};
    for (const double *row = entries; row < entries + rows * ld; row += ld)
        for (int j = 0; j < cols; j++) {
            largest[j] = fabs(row[j]) > largest[j] ? fabs(row[j]) : largest[j];
            squares[j] += row[j] * row[j];
            repeats[j] += fabs(row[j]) == fabs(reference[j]) ? 1.0 : 0.0;
        }
    for (const double *row = entries; test.absorbed && row < entries + rows * ld; row += ld)
        for (int j = 0; j < cols; j++)
            absorbed[j] += row[j] * row[j] < test.absorbed * squares[j] ? row[j] * row[j] : 0.0;
    double count = 0;
    for (int j = 0; j < cols; j++) {
        const double rounder = gs_power_above_root(largest[j] * largest[j]) * test.grid * 0x1.8p52;
        const bool is_long = (reference[j] + rounder) - rounder != reference[j];
        count += fmax(absorbed[j] > 0 ? absorbed[j] / (1.5 * test.absorbed * squares[j]) : 0,
                      is_long ? repeats[j] - 1 : 0);
    }
    return count;
}

double gs_count_coherent_columns(const gs_gram_plan *plan, const gs_gram_panel *panel,
                                 int64_t first, gs_precision precision) {
    const int period =
        (int)fmin(COLUMNS_BETWEEN_LOOKS / plan->width + 1, MOST_PANELS_BETWEEN_LOOKS);
    const bool only_predicts = plan->preconditioner && !plan->kept;
    if (only_predicts || first / plan->height % period) return 0;
    const gs_coherence_test test = gs_coherence_test_for(precision);
    const int rows = panel->rows < test.rows ? panel->rows : test.rows;
    double count = 0;
    for (int j = 0; j < plan->width; j += STRIP)
        count += count_in_strip(panel->entries + j, plan->ld, rows,
                                plan->width - j < STRIP ? plan->width - j : STRIP, test);
    return gs_is_coherent(count / rows, plan->width) ? count / rows : 0;
}
