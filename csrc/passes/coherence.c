#include "passes/coherence.h"

#include "passes/summary.h"
#include "policy.h"

double gs_judge_coherence(const gs_summary *summary, const gs_request *request,
                          gs_coherent_terms terms) {
    const double worst = gs_worst_float64_sum(summary->type);
    if (request->untested) return summary->lead * worst;
    double absorbed = 0, repeated = 0;
    for (int j = 0; j < summary->lead; j++) {
        const double square = gs_summary_square(summary, j).hi;
        if (!(square > 0)) continue;
        absorbed += fmin(fmax(terms.absorbed[j], 0) / square, worst);
        repeated += fmin(fmax(terms.repeated[j], 0) / square, worst);
    }
    return gs_coherent_noise(summary, absorbed, repeated);
}
