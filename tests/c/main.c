/* Tests the C core with no Python. An argument names the kernel set that the CPU must get. */
#include <string.h>

#include "support.h"

int main(int count, char **arguments) {
    const gs_kernels *best = gs_available_kernels(0);
    CHECK(count < 2 || !strcmp(gs_kernels_name(best), arguments[1]));
    test_failed_thread_starts(best);
    test_failed_allocations(best);
    test_threads(best);
    /* Emulators are slow, so a run that asks for one set leaves out the others. */
    for (int i = 0; gs_available_kernels(i) && (count < 2 || !i); i++) {
        test_accuracy(gs_available_kernels(i));
        printf("%s kernels: passed\n", gs_kernels_name(gs_available_kernels(i)));
    }
    return 0;
}
