/* The default number of threads. */
#include <stdatomic.h>
#include <stdlib.h>

#include "runtime/context.h"

static atomic_int limit;

/* 0 if the variable is unset or empty, -1 if it is malformed. OpenMP allows a list. */
static int read_count(const char *name) {
    const char *text = getenv(name);
    if (!text || !*text) return 0;
    char *end;
    const long long count = strtoll(text, &end, 10);
    while (*end == ' ' || (*end >= '\t' && *end <= '\r')) end++; /* OpenMP allows white space */
    return count > 0 && count <= INT32_MAX && (!*end || *end == ',') ? (int)count : -1;
}

static int from_environment(void) {
    const int own = read_count("GRAMSVD_NUM_THREADS");
    if (own) return own;
    const int openmp = read_count("OMP_NUM_THREADS");
    return openmp > 0 ? openmp : 0;
}

static int unlimited_threads(void) {
    const int threads = from_environment();
    return threads > 0 ? threads : gs_usable_cores();
}

int gs_configured_threads(void) {
    const int threads = limit;
    return threads ? threads : from_environment();
}

bool gs_threads_are_configured(void) { return gs_configured_threads() != 0; }

int gs_get_num_threads(void) {
    const int threads = limit;
    return threads ? threads : unlimited_threads();
}

/* threadpoolctl ends a limit by setting the number that it found, which must not then stick. */
void gs_set_num_threads(int threads) {
    limit = threads < 1 || threads == unlimited_threads() ? 0 : threads;
}
