"""How large a model file may be, whatever its format."""

from dbnpomdp.errors import LimitError

MAX_STATES = 2_000_000  # Of the hidden part; also of any one variable.
MAX_PAIRS = 1_000_000  # Of an action and a value of the fully observed part.
MAX_BRANCHES = 5_000_000
MAX_NUMBERS = 50_000_000  # In each of the transitions, the emissions and the rewards.
MAX_VARIABLES = 48


def check_limit(count: float, limit: int, what: str) -> None:
    """Refuse more than ``limit`` of ``what``. Call it before their memory is taken."""
    if count > limit:
        shown = f"{count:,.0f}" if count < 1e15 else "over 1e15"
        raise LimitError(
            f"the model has {shown} {what}, and the limit is {limit:,}. Check the sizes that the "
            "file declares, or make the model smaller."
        )
