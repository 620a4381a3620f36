# Beliefs that the policy meets, found by running it with some random actions. Rare observations
# are drawn more often than they occur. Walkers with the same history share one belief.
#
# Uses: bounds/.

from libc.math cimport ceil, log, sqrt
from libc.string cimport memcpy, memset

# A walk in an infinite horizon ends at this discount, or at this depth if the discount is near 1.
# Its steps all share their vectors, so later ones would add little.
cdef double LAST_WEIGHT = 0.05
cdef int DEEPEST_ENDLESS_WALK = 400


cdef struct Visit:
    double* belief  # NULL where the place is empty
    int stage
    int walkers  # they own this place and those after it, in every later level


cdef struct Walk:
    Solver* solver
    Visit* visits  # [depth, width]
    int width
    int depth
    int level
    double exploration  # the chance of a random action


cdef int walk_depth(const Solver* solver) noexcept nogil:
    if solver.finite:
        return solver.layer_count
    return <int>min(2 + ceil(log(LAST_WEIGHT) / log(solver.discount)), DEEPEST_ENDLESS_WALK)


cdef void place_walkers(
    Walk* walk, Visit* place, int stage, const double* belief, int walkers
) noexcept nogil:
    cdef int size = walk.solver.stages[stage].size
    place[0] = Visit(allocate_doubles(&walk.solver.ledger, size), stage, walkers)
    if place.belief != NULL:
        memcpy(place.belief, belief, size * sizeof(double))


cdef void draw_successors(
    Walk* walk, Worker* worker, Visit* place, int walkers, uint64_t* random
) noexcept nogil:
    """Systematic sampling, which spreads the walkers as evenly as their number allows."""
    cdef Successor* successor
    cdef double total = 0, reached = uniform(random)
    cdef int index, count, placed = 0
    for index in range(worker.successor_count):
        successor = &worker.successors[index]
        successor.probability = sqrt(successor.probability)
        total += successor.probability
    for index in range(worker.successor_count):
        successor = &worker.successors[index]
        reached += walkers * successor.probability / total
        count = min(<int>reached, walkers) - placed
        if count > 0:
            place_walkers(walk, place + placed, successor.stage, successor.belief, count)
            placed += count


cdef void take_step(void* context, int member, int index) noexcept nogil:
    cdef Walk* walk = <Walk*>context
    cdef Solver* solver = walk.solver
    cdef Worker* worker = &solver.workers[member]
    cdef Visit* visit = &walk.visits[<size_t>walk.level * walk.width + index]
    if visit.belief == NULL or must_stop(solver, member):
        return
    cdef const Stage* stage = &solver.stages[visit.stage]
    cdef uint64_t random = scramble(solver.random + index)
    cdef Visit* place = visit + walk.width
    cdef Vector* lowest
    cdef int action, _
    worker.work += find_lowest(&worker.scan, &stage.alphas, visit.belief, 1, &lowest)
    if solver.simd.dot(lowest.values, visit.belief, stage.size) <= fine_step(solver) + (
        solver.simd.dot(stage.hull.corners, visit.belief, stage.size)
    ):
        return  # nothing is left to gain from here on
    memset(worker.tallies, 0, solver.actions * sizeof(int))
    for _ in range(visit.walkers):
        action = lowest.action
        if uniform(&random) < walk.exploration:
            action = random_action(solver, worker, visit, lowest, &random)
        worker.tallies[action] += 1
    worker.predicted_by = NULL
    for action in range(solver.actions):
        if worker.tallies[action]:
            find_successors(solver, worker, stage, visit.belief, action)
            draw_successors(walk, worker, place, worker.tallies[action], &random)
            place += worker.tallies[action]


cdef int random_action(
    const Solver* solver, Worker* worker, const Visit* visit, const Vector* lowest, uint64_t* random
) noexcept nogil:
    """One of the actions that the corners do not prove worse than the policy."""
    cdef const Stage* stage = &solver.stages[visit.stage]
    cdef double upper = solver.simd.dot(lowest.values, visit.belief, stage.size)
    cdef int action, _
    for _ in range(4):
        action = <int>(uniform(random) * solver.actions)
        worker.work += stage.size
        if upper > solver.simd.dot(
            stage.action_lowers + <size_t>action * stage.size, visit.belief, stage.size
        ):
            return action
    return lowest.action


cdef void place_at_roots(Walk* walk) noexcept nogil:
    cdef Solver* solver = walk.solver
    cdef double reached = uniform(&solver.random)
    cdef int index, count, placed = 0
    cdef Point* point
    for index in range(solver.root_count):
        point = solver.roots[index].point
        reached += walk.width * solver.roots[index].probability
        count = min(<int>reached, walk.width) - placed
        if count > 0:
            place_walkers(walk, walk.visits + placed, point.stage, point.belief, count)
            placed += count


cdef Walk walk_forward(Solver* solver, int width, double exploration) noexcept nogil:
    cdef Walk walk = Walk(solver, NULL, width, walk_depth(solver), 0, exploration)
    cdef int level
    walk.visits = <Visit*>allocate(&solver.ledger, <size_t>walk.depth * width * sizeof(Visit))
    if walk.visits == NULL:
        walk.depth = 0
        return walk
    place_at_roots(&walk)
    for level in range(walk.depth - 1):
        walk.level, solver.random = level, scramble(solver.random)
        team_run(solver.team, take_step, &walk, width)
    return walk


cdef void walk_destroy(Walk* walk) noexcept nogil:
    cdef size_t index
    for index in range(<size_t>walk.depth * walk.width):
        release(&walk.solver.ledger, walk.visits[index].belief)
    release(&walk.solver.ledger, walk.visits)


cdef void back_up_walk(Walk* walk, Batch* batch) noexcept nogil:
    cdef Visit* visit
    cdef int level, index
    for level in range(walk.depth - 1, -1, -1):
        for index in range(walk.width):
            visit = &walk.visits[<size_t>level * walk.width + index]
            if visit.belief != NULL:
                queue(batch, NULL, visit.stage, visit.belief)
        flush(batch)
