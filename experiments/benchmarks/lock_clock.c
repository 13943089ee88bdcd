/* Preloaded into Python, this keeps the processor time that threads spend without its global lock.
   An extension lets go of the lock and takes it back through the two functions wrapped here. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdatomic.h>
#include <stdint.h>
#include <time.h>

static void *(*release_lock)(void);
static void (*take_lock)(void *);
static _Atomic int64_t free_nanoseconds;
static _Thread_local int64_t released_at = -1;

static int64_t thread_nanoseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

__attribute__((constructor)) static void find_originals(void) {
    release_lock = dlsym(RTLD_NEXT, "PyEval_SaveThread");
    take_lock = dlsym(RTLD_NEXT, "PyEval_RestoreThread");
}

void *PyEval_SaveThread(void) {
    void *state = release_lock();
    released_at = thread_nanoseconds();
    return state;
}

void PyEval_RestoreThread(void *state) {
    if (released_at >= 0) free_nanoseconds += thread_nanoseconds() - released_at;
    released_at = -1;
    take_lock(state);
}

double seconds_without_lock(void) { return free_nanoseconds / 1e9; }
