/* A few threads that share out numbered tasks. The caller works too, as member 0. */
#ifndef DBNPOMDP_TEAM_H
#define DBNPOMDP_TEAM_H

typedef struct Team Team;
typedef void (*Task)(void *context, int member, int index);
typedef void (*SideTask)(void *context);

/* NULL when out of memory. Where the system refuses a thread, the team is smaller. */
Team *team_start(int members);
/* Run task for each index below count, and return when all have finished. */
void team_run(Team *team, Task task, void *context, int count);
/* Let another thread run `side_task` while the caller goes on; one at a time. If no thread has
 * taken it by team_finish_side_task, the caller runs it there. */
void team_start_side_task(Team *team, SideTask side_task, void *context);
void team_finish_side_task(Team *team);
void team_stop(Team *team);

double monotonic_seconds(void);

#endif
