/* The threads and the clock of the operating system, under one set of names. Windows' own calls
 * are used there, as POSIX threads would need a DLL that users do not have. */
#ifndef DBNPOMDP_SYSTEM_H
#define DBNPOMDP_SYSTEM_H

#ifdef _WIN32

#define WIN32_LEAN_AND_MEAN
#include <process.h>
#include <windows.h>

typedef HANDLE Thread;
typedef unsigned ThreadResult;
typedef SRWLOCK Lock;
typedef CONDITION_VARIABLE Condition;

/* 0 if the system refuses. */
static inline int thread_start(Thread *thread, ThreadResult (*body)(void *), void *argument) {
    *thread = (HANDLE)_beginthreadex(NULL, 0, body, argument, 0, NULL);
    return *thread != NULL;
}

static inline void thread_join(Thread thread) {
    WaitForSingleObject(thread, INFINITE);
    CloseHandle(thread);
}

static inline void thread_yield(void) { SwitchToThread(); }

static inline void lock_create(Lock *lock) { InitializeSRWLock(lock); }
static inline void lock_destroy(Lock *lock) { (void)lock; }
static inline void lock_acquire(Lock *lock) { AcquireSRWLockExclusive(lock); }
static inline void lock_release(Lock *lock) { ReleaseSRWLockExclusive(lock); }

static inline void condition_create(Condition *c) { InitializeConditionVariable(c); }
static inline void condition_destroy(Condition *c) { (void)c; }
static inline void condition_wake_all(Condition *c) { WakeAllConditionVariable(c); }
static inline void condition_wait(Condition *c, Lock *lock) {
    SleepConditionVariableSRW(c, lock, INFINITE, 0);
}

static inline double clock_seconds(void) {
    LARGE_INTEGER ticks, per_second;
    QueryPerformanceCounter(&ticks);
    QueryPerformanceFrequency(&per_second);
    return (double)ticks.QuadPart / (double)per_second.QuadPart;
}

#else

#include <pthread.h>
#include <sched.h>
#include <time.h>

typedef pthread_t Thread;
typedef void *ThreadResult;
typedef pthread_mutex_t Lock;
typedef pthread_cond_t Condition;

/* 0 if the system refuses. */
static inline int thread_start(Thread *thread, ThreadResult (*body)(void *), void *argument) {
    return pthread_create(thread, NULL, body, argument) == 0;
}

static inline void thread_join(Thread thread) { pthread_join(thread, NULL); }
static inline void thread_yield(void) { sched_yield(); }

static inline void lock_create(Lock *lock) { pthread_mutex_init(lock, NULL); }
static inline void lock_destroy(Lock *lock) { pthread_mutex_destroy(lock); }
static inline void lock_acquire(Lock *lock) { pthread_mutex_lock(lock); }
static inline void lock_release(Lock *lock) { pthread_mutex_unlock(lock); }

static inline void condition_create(Condition *c) { pthread_cond_init(c, NULL); }
static inline void condition_destroy(Condition *c) { pthread_cond_destroy(c); }
static inline void condition_wake_all(Condition *c) { pthread_cond_broadcast(c); }
static inline void condition_wait(Condition *c, Lock *lock) { pthread_cond_wait(c, lock); }

static inline double clock_seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

#endif
#endif
