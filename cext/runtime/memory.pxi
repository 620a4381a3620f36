# Counted allocation, and a growing list. Every allocation goes through a ledger. One that fails
# returns NULL and marks the ledger: its caller leaves everything as it was, and the engine then
# raises MemoryError.
#
# Uses: native.

from libc.stdint cimport int64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset


cdef struct Ledger:
    int64_t used  # bytes
    int64_t allocations
    int64_t fail_at  # the number of an allocation that is to fail, for tests
    int failed


cdef struct BlockHeader:
    void* block
    int64_t size


cdef struct List:
    void** items
    int count
    int capacity


cdef void* allocate(Ledger* ledger, size_t size) noexcept nogil:
    """Zeroed memory. Tables start on a cache line, which vector loads are quicker for."""
    cdef size_t alignment = 64 if size >= 2048 else 16
    cdef size_t whole = size + sizeof(BlockHeader) + alignment - 16
    cdef char* block = NULL
    if atomic_add(&ledger.allocations, 1) != ledger.fail_at:
        block = <char*>malloc(whole)
    if block == NULL:
        atomic_set(&ledger.failed, True)
        return NULL
    cdef char* memory = block + sizeof(BlockHeader)
    memory += -<size_t>memory & (alignment - 1)
    (<BlockHeader*>memory - 1)[0] = BlockHeader(block, whole + 16)  # malloc keeps a header too
    atomic_add(&ledger.used, whole + 16)
    return memset(memory, 0, size)


cdef inline double* allocate_doubles(Ledger* ledger, size_t count) noexcept nogil:
    return <double*>allocate(ledger, count * sizeof(double))


cdef inline void fill(double* out, size_t count, double value) noexcept nogil:
    cdef size_t index
    for index in range(count):
        out[index] = value


cdef void release(Ledger* ledger, void* memory) noexcept nogil:
    if memory != NULL:
        atomic_add(&ledger.used, -(<BlockHeader*>memory - 1).size)
        free((<BlockHeader*>memory - 1).block)


cdef bint enlarge(Ledger* ledger, void* place, size_t kept, size_t size) noexcept nogil:
    """Point the pointer at `place` to `size` bytes that start with its first `kept`."""
    cdef void** pointer = <void**>place
    cdef void* memory = allocate(ledger, size)
    if memory == NULL:
        return False
    if kept:
        memcpy(memory, pointer[0], kept)
    release(ledger, pointer[0])
    pointer[0] = memory
    return True


cdef bint reserve_item(Ledger* ledger, List* into) noexcept nogil:
    """Make sure that the next `append` cannot fail."""
    cdef int capacity = 2 * into.capacity + 4
    if into.count == into.capacity:
        if not enlarge(ledger, &into.items, into.count * sizeof(void*), capacity * sizeof(void*)):
            return False
        into.capacity = capacity
    return True


cdef bint append(Ledger* ledger, List* into, void* item) noexcept nogil:
    if not reserve_item(ledger, into):
        return False
    into.items[into.count] = item
    into.count += 1
    return True
