#define _GNU_SOURCE /* sched_getaffinity */
#include "runtime/parallel.h"

#include <pthread.h>
#include <sched.h>
#include <time.h>
#include <unistd.h>

enum { MAX_WORKERS = 256, REPORT_NANOSECONDS = 50000000 };

/* Starting a thread costs about a tenth of this. */
static const double MIN_CYCLES_A_WORKER = 1e6;

int64_t atomdec_cpu_count(void) {
#ifdef __linux__
    cpu_set_t allowed;
    if (sched_getaffinity(0, sizeof allowed, &allowed) == 0) return CPU_COUNT(&allowed);
#endif
    return ad_max(1, sysconf(_SC_NPROCESSORS_ONLN));
}

void atomdec_run_defaults(atomdec_run_options *options, size_t struct_size) {
    const atomdec_run_options defaults = {0};
    ad_export_options(options, struct_size, &defaults, sizeof defaults);
}

static double nanoseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return 1e9 * (double)now.tv_sec + (double)now.tv_nsec;
}

atomdec_status ad_monitor_start(ad_monitor *monitor, const atomdec_run_options *run) {
    atomdec_run_options *options = &monitor->options;
    atomdec_run_defaults(options, sizeof *options);
    if (!ad_import_options(options, sizeof *options, run) || options->n_threads < 0)
        return ATOMDEC_ERROR_OPTION;
    if (options->n_threads == 0) options->n_threads = atomdec_cpu_count();
    monitor->total = 1;
    monitor->last_report = nanoseconds();
    atomic_init(&monitor->done, 0);
    atomic_init(&monitor->status, ATOMDEC_OK);
    return ATOMDEC_OK;
}

void ad_monitor_start_serial(ad_monitor *monitor) {
    *monitor = (ad_monitor){.options.n_threads = 1, .total = 1};
}

void ad_monitor_fail(ad_monitor *monitor, atomdec_status status) {
    int expected = ATOMDEC_OK;
    atomic_compare_exchange_strong(&monitor->status, &expected, (int)status);
}

atomdec_status ad_monitor_status(ad_monitor *monitor) {
    return (atomdec_status)atomic_load(&monitor->status);
}

bool ad_monitor_advance(ad_monitor *monitor, int64_t worker, int64_t units) {
    if (units) atomic_fetch_add(&monitor->done, units);
    if (ad_monitor_status(monitor) != ATOMDEC_OK) return false;
    if (worker != 0 || !monitor->options.progress) return true;
    double now = nanoseconds();
    if (now - monitor->last_report < REPORT_NANOSECONDS) return true;
    monitor->last_report = now;
    double fraction = (double)atomic_load(&monitor->done) / (double)monitor->total;
    if (!monitor->options.progress(fmin(fraction, 1), monitor->options.user)) return true;
    ad_monitor_fail(monitor, ATOMDEC_CANCELLED);
    return false;
}

int64_t ad_worker_count(const ad_monitor *monitor, int64_t n_items, double cycles) {
    int64_t worthwhile = (int64_t)ad_clamp(cycles / MIN_CYCLES_A_WORKER, 1, MAX_WORKERS);
    return ad_min(ad_min(monitor->options.n_threads, n_items), worthwhile);
}

typedef struct {
    ad_monitor *monitor;
    ad_task task;
    void *context;
    int64_t n_items;
    _Atomic int64_t next_item, next_worker;
    int64_t n_finished; /* guarded by lock */
    pthread_mutex_t lock;
    pthread_cond_t finished;
} shared_loop;

static void take_items(shared_loop *loop, int64_t worker) {
    while (ad_monitor_advance(loop->monitor, worker, 0)) {
        int64_t item = atomic_fetch_add(&loop->next_item, 1);
        if (item >= loop->n_items) return;
        loop->task(loop->context, worker, item);
    }
}

static void *run_worker(void *argument) {
    shared_loop *loop = argument;
    take_items(loop, atomic_fetch_add(&loop->next_worker, 1));
    pthread_mutex_lock(&loop->lock);
    loop->n_finished++;
    pthread_cond_signal(&loop->finished);
    pthread_mutex_unlock(&loop->lock);
    return NULL;
}

/* The callback must still be able to cancel while the last long items run elsewhere. */
static void report_until_finished(shared_loop *loop, int64_t n_started) {
    for (bool waiting = true; waiting; ad_monitor_advance(loop->monitor, 0, 0)) {
        struct timespec deadline;
        clock_gettime(CLOCK_REALTIME, &deadline);
        deadline.tv_nsec += REPORT_NANOSECONDS;
        deadline.tv_sec += deadline.tv_nsec / 1000000000;
        deadline.tv_nsec %= 1000000000;
        pthread_mutex_lock(&loop->lock);
        if (loop->n_finished < n_started)
            pthread_cond_timedwait(&loop->finished, &loop->lock, &deadline);
        waiting = loop->n_finished < n_started;
        pthread_mutex_unlock(&loop->lock);
    }
}

void ad_parallel_for(ad_monitor *monitor, int64_t n_workers, int64_t n_items, ad_task task,
                     void *context) {
    shared_loop loop = {.monitor = monitor,
                        .task = task,
                        .context = context,
                        .n_items = n_items,
                        .next_worker = 1,
                        .lock = PTHREAD_MUTEX_INITIALIZER,
                        .finished = PTHREAD_COND_INITIALIZER};
    pthread_t threads[MAX_WORKERS];
    int64_t n_started = 0;
    /* If a thread cannot start, the others do its share. */
    while (n_started < n_workers - 1 &&
           pthread_create(&threads[n_started], NULL, run_worker, &loop) == 0)
        n_started++;
    take_items(&loop, 0);
    if (n_started) report_until_finished(&loop, n_started);
    for (int64_t i = 0; i < n_started; i++) pthread_join(threads[i], NULL);
    pthread_cond_destroy(&loop.finished);
    pthread_mutex_destroy(&loop.lock);
}
