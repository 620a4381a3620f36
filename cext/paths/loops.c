#include "loops.h"

#include <string.h>

#define BODIES "paths/vector_loops.h"
#define TABLE PathLoops
#define AVAILABLE available_path_loops
#define NO_AVX512
#include "runtime/widths.h"
