from numpy import ndarray

def means(beliefs: ndarray, table: ndarray, index: ndarray) -> ndarray: ...
def observed(
    predicted: ndarray, sources: ndarray, likelihoods: ndarray, index: ndarray
) -> ndarray: ...
def hashes(bits: ndarray, rows: ndarray, factors: ndarray) -> ndarray: ...
def lowest_in_cones(
    beliefs: ndarray,
    vectors: ndarray,
    floors: ndarray,
    run: int,
    facet_start: ndarray,
    facets: ndarray,
) -> ndarray: ...
