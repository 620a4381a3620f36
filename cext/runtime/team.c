#include "team.h"

#include <stdatomic.h>
#include <stdlib.h>

#include "system.h"

/* Jobs follow each other within microseconds, which is less than it takes to wake a thread. */
#define SECONDS_AWAKE 2e-3

enum { NO_SIDE_TASK, SIDE_TASK_WAITING, SIDE_TASK_TAKEN };

struct Team {
    Task task;
    void *context;
    int count;
    SideTask side_task;
    void *side_context;
    atomic_int side_state, unclaimed, unfinished, sleeping, stopping, joined;
    Lock lock;
    Condition wake;
    int started;
    Thread threads[];
};

double monotonic_seconds(void) { return clock_seconds(); }

/* A job cannot end while one of its tasks is claimed, so its fields are read after the claim. */
static void work(Team *team, int member) {
    int left = atomic_load(&team->unclaimed);
    while (left > 0) {
        if (!atomic_compare_exchange_weak(&team->unclaimed, &left, left - 1)) continue;
        team->task(team->context, member, team->count - left);
        atomic_fetch_sub(&team->unfinished, 1);
        left = atomic_load(&team->unclaimed);
    }
}

static void run_side_task(Team *team) {
    int waiting = SIDE_TASK_WAITING;
    if (!atomic_compare_exchange_strong(&team->side_state, &waiting, SIDE_TASK_TAKEN)) return;
    team->side_task(team->side_context);
    atomic_store(&team->side_state, NO_SIDE_TASK);
}

static int needed(Team *team) {
    return atomic_load(&team->unclaimed) > 0 || atomic_load(&team->stopping) ||
           atomic_load(&team->side_state) == SIDE_TASK_WAITING;
}

static void wait_until_needed(Team *team) {
    double sleep_at = monotonic_seconds() + SECONDS_AWAKE;
    while (monotonic_seconds() < sleep_at) {
        if (needed(team)) return;
        thread_yield();
    }
    lock_acquire(&team->lock);
    atomic_fetch_add(&team->sleeping, 1);
    while (!needed(team)) condition_wait(&team->wake, &team->lock);
    atomic_fetch_sub(&team->sleeping, 1);
    lock_release(&team->lock);
}

static void wake_all(Team *team) {
    if (!atomic_load(&team->sleeping)) return;
    lock_acquire(&team->lock);
    condition_wake_all(&team->wake);
    lock_release(&team->lock);
}

static ThreadResult serve(void *argument) {
    Team *team = argument;
    int member = atomic_fetch_add(&team->joined, 1) + 1;
    while (!atomic_load(&team->stopping)) {
        run_side_task(team);
        work(team, member);
        wait_until_needed(team);
    }
    return 0;
}

Team *team_start(int members) {
    Team *team = calloc(1, sizeof(Team) + (size_t)members * sizeof(Thread));
    if (!team) return NULL;
    lock_create(&team->lock);
    condition_create(&team->wake);
    while (team->started < members - 1 && thread_start(&team->threads[team->started], serve, team))
        team->started++;
    return team;
}

void team_run(Team *team, Task task, void *context, int count) {
    if (count < 2 || team->started == 0) {
        for (int index = 0; index < count; index++) task(context, 0, index);
        return;
    }
    team->task = task;
    team->context = context;
    team->count = count;
    atomic_store(&team->unfinished, count);
    atomic_store(&team->unclaimed, count);
    wake_all(team);
    work(team, 0);
    while (atomic_load(&team->unfinished) > 0) thread_yield();
}

void team_start_side_task(Team *team, SideTask side_task, void *context) {
    team->side_task = side_task;
    team->side_context = context;
    atomic_store(&team->side_state, SIDE_TASK_WAITING);
    wake_all(team);
}

void team_finish_side_task(Team *team) {
    run_side_task(team);
    while (atomic_load(&team->side_state) != NO_SIDE_TASK) thread_yield();
}

void team_stop(Team *team) {
    if (!team) return;
    atomic_store(&team->stopping, 1);
    wake_all(team);
    for (int index = 0; index < team->started; index++) thread_join(team->threads[index]);
    condition_destroy(&team->wake);
    lock_destroy(&team->lock);
    free(team);
}
