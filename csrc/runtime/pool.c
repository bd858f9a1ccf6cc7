#include "runtime/pool.h"

#include <fenv.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>

#include "runtime/context.h"

/* Waking a sleeping thread costs about this much, so spinning for longer gains nothing. */
static const double SPIN_SECONDS = 100e-6;

static struct {
    pthread_mutex_t lock;
    pthread_cond_t invited, finished;
    int threads;
    bool busy;
    atomic_int seats, active; /* changed under the lock; read without it only to spin */
    void (*help)(void *);
    void *job;
    fenv_t arithmetic; /* the caller's rounding and flushing modes, for the same bits */
} pool = {.lock = PTHREAD_MUTEX_INITIALIZER,
          .invited = PTHREAD_COND_INITIALIZER,
          .finished = PTHREAD_COND_INITIALIZER};

/* Returns, holding the lock, once `counter` is nonzero or zero as asked. */
static void await(atomic_int *counter, bool nonzero, pthread_cond_t *signal) {
    const double deadline = gs_now() + SPIN_SECONDS;
    while ((*counter != 0) != nonzero && gs_now() < deadline) sched_yield();
    pthread_mutex_lock(&pool.lock);
    while ((*counter != 0) != nonzero) pthread_cond_wait(signal, &pool.lock);
}

static void *serve(void *unused) {
    for (;;) {
        await(&pool.seats, true, &pool.invited);
        pool.seats--;
        pool.active++;
        pthread_mutex_unlock(&pool.lock);
        fesetenv(&pool.arithmetic);
        pool.help(pool.job);
        pthread_mutex_lock(&pool.lock);
        if (--pool.active == 0) pthread_cond_signal(&pool.finished);
        pthread_mutex_unlock(&pool.lock);
    }
    return unused;
}

/* A forked child has none of the parent's threads, whatever they held or were doing. */
static void forget_threads(void) {
    pthread_mutex_init(&pool.lock, NULL);
    pthread_cond_init(&pool.invited, NULL);
    pthread_cond_init(&pool.finished, NULL);
    pool.threads = pool.seats = pool.active = 0;
    pool.busy = false;
}

static bool fork_safe;

__attribute__((constructor)) static void watch_forks(void) {
    fork_safe = pthread_atfork(NULL, NULL, forget_threads) == 0;
}

static void grow(int wanted) {
    if (pool.threads >= wanted) return;
    /* New threads inherit this mask, which leaves every signal to the host's own threads. */
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    for (pthread_t thread; pool.threads < wanted && !pthread_create(&thread, NULL, serve, NULL);) {
        pthread_detach(thread);
        pool.threads++;
    }
    pthread_sigmask(SIG_SETMASK, &before, NULL);
}

static bool invite(int helpers, void (*help)(void *), void *job) {
    pthread_mutex_lock(&pool.lock);
    const bool ours = !pool.busy;
    if (ours) {
        grow(helpers);
        pool.busy = true;
        pool.help = help;
        pool.job = job;
        fegetenv(&pool.arithmetic);
        pool.seats = helpers;
        for (int i = 0; i < helpers; i++) pthread_cond_signal(&pool.invited);
    }
    pthread_mutex_unlock(&pool.lock);
    return ours;
}

void gs_pool_run(int helpers, void (*work)(void *), void (*help)(void *), void *job) {
    const bool shared = helpers > 0 && fork_safe && invite(helpers, help, job);
    work(job);
    if (!shared) return;
    pthread_mutex_lock(&pool.lock);
    pool.seats = 0;
    pthread_mutex_unlock(&pool.lock);
    await(&pool.active, false, &pool.finished);
    pool.busy = false;
    pthread_mutex_unlock(&pool.lock);
}
