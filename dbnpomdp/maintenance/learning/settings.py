"""The ``[network]`` table of a case, and the choices that it leaves open."""

from typing import Annotated, Any

from dbnpomdp.errors import LimitError
from dbnpomdp.maintenance.actions import MAX_YEARS
from dbnpomdp.maintenance.deterioration import Deterioration, Paths, Tables
from dbnpomdp.maintenance.deterioration.memory import grows_by_random_steps
from dbnpomdp.maintenance.schema import KeyFault, Positive, Settings, one_of, whole

MAX_SAMPLES = 1_000_000_000
MAX_DAMAGE_STATES = 2_000
MAX_PARAMETER_STATES = 1_000
MAX_CLASSES = 5_000
MAX_TABLE_ENTRIES = 30_000_000
CLASS_BINS = 160

_FEWEST_SAMPLES = 1_000
_KEYS_OF_KIND = {
    "rate": ("damage_states", "smallest_size", "spacing"),
    "parametric": ("damage_states", "smallest_size", "spacing", "parameter_states", "counting"),
    "classes": ("classes",),
}


class Network(Settings):
    """Which network to learn, and how finely. What is left out is chosen to suit the case."""

    kind: Annotated[str, one_of(*_KEYS_OF_KIND)] | None = None
    damage_states: Annotated[int, whole(3, MAX_DAMAGE_STATES)] | None = None
    smallest_size: Positive | None = None
    spacing: Annotated[str, one_of("log", "linear")] | None = None
    parameter_states: Annotated[int, whole(3, MAX_PARAMETER_STATES)] | None = None
    counting: Annotated[str, one_of("pooled", "uniform")] | None = None
    classes: Annotated[int, whole(2, MAX_CLASSES)] | None = None
    oldest_age: Annotated[int, whole(1, MAX_YEARS)] | None = None
    samples: Annotated[int, whole(_FEWEST_SAMPLES, MAX_SAMPLES)] | None = None
    seed: Annotated[int, whole(0, 2**32 - 1)] = 0

    def completed(self, physics: Deterioration, years: int, needs_bins: bool) -> "Network":
        """Every key that the kind uses, and no other. ``years`` is the longest life that counts."""
        if isinstance(physics, Tables):
            bins, ages = len(physics.initial), len(physics.transitions)
            kind = self.kind or "rate"
            return Network.model_construct(kind=kind, damage_states=bins, oldest_age=ages - 1)
        oldest = min(self.oldest_age or years, years)
        is_stepwise = grows_by_random_steps(physics, oldest)
        kind = self.kind or self._suitable_kind(needs_bins, is_stepwise)
        chosen = _defaults(kind, physics.critical_size, oldest, is_stepwise)
        if self.smallest_size is not None and "spacing" in chosen:
            chosen["spacing"] = "log"
        given = {key: value for key in chosen if (value := getattr(self, key)) is not None}
        keys = {**chosen, **given, "kind": kind, "oldest_age": oldest, "seed": self.seed}
        if keys.get("spacing") == "linear":
            del keys["smallest_size"]
        if isinstance(physics, Paths):
            del keys["samples"]
        return Network.model_construct(**keys)

    def ignored_keys(self, completed: "Network") -> list[str]:
        return [k for k, v in self if v is not None and getattr(completed, k) is None]

    def check_size(self, critical_size: float) -> None:
        """Refuse completed settings whose tables would not fit."""
        if self.smallest_size is not None and self.smallest_size >= critical_size:
            raise KeyFault(
                "network.smallest_size",
                f"{self.smallest_size:g} is not below the critical size. Give a smaller one.",
            )
        ages, bins = (self.oldest_age or 0) + 1, self.damage_states or 0
        entries = (self.parameter_states or ages) * bins**2
        entries += ages * (self.classes or 0) * CLASS_BINS
        if entries > MAX_TABLE_ENTRIES:
            raise LimitError(
                f"network: Its tables would hold {entries:,} numbers, past the limit of "
                f"{MAX_TABLE_ENTRIES:,}. Give fewer states."
            )

    def _suitable_kind(self, needs_bins: bool, is_stepwise: bool) -> str:
        if self.parameter_states is not None:
            return "parametric"
        if needs_bins or any(getattr(self, key) is not None for key in _KEYS_OF_KIND["rate"]):
            return "rate"
        return "rate" if is_stepwise and self.classes is None else "classes"


def _defaults(kind: str, critical_size: float, years: int, is_stepwise: bool) -> dict[str, Any]:
    if kind == "classes":
        return {"classes": min(max(4 * years + 20, 100), 2 * years + 140), "samples": 1_000_000}
    if kind == "parametric":
        sizes = {"damage_states": 80, "smallest_size": critical_size / 200, "spacing": "log"}
        return {**sizes, "parameter_states": 50, "counting": "pooled", "samples": 2_000_000}
    return {
        "damage_states": 60 if is_stepwise else 30,
        "smallest_size": critical_size / 200_000,
        "spacing": "linear" if is_stepwise else "log",
        "samples": 500_000 if is_stepwise else 1_000_000,
    }
