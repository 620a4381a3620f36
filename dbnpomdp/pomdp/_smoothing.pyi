from numpy import ndarray

def passes(
    initial: ndarray,
    moves: ndarray,
    likelihoods: ndarray,
    starts: ndarray,
    initial_of: ndarray,
    move_of: ndarray,
    likelihood_of: ndarray,
    weights: ndarray,
    posteriors: bool,
) -> tuple[ndarray, ndarray, ndarray, ndarray, ndarray | None, ndarray | None]: ...
