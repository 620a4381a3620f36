"""The ``[network]`` table of a case, and the choices that it leaves open."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np

from dbnpomdp.errors import LimitError
from dbnpomdp.files.archive import Content
from dbnpomdp.learning.classes import ClassTables
from dbnpomdp.learning.detectability import Levels
from dbnpomdp.learning.mixed_classes import MixedClasses
from dbnpomdp.learning.parametric import ParametricTables
from dbnpomdp.learning.rate import LEVELS, RateTables
from dbnpomdp.learning.ratings import RatingTables
from dbnpomdp.learning.residuals import with_residuals
from dbnpomdp.learning.spec import ObservationModel
from dbnpomdp.learning.tables import NetworkTables
from dbnpomdp.physics.base import Deterioration
from dbnpomdp.settings import MAX_YEARS, KeyFault, Positive, Settings, one_of, whole

MAX_SAMPLES = 1_000_000_000
MAX_DAMAGE_STATES = 2_000
MAX_PARAMETER_STATES = 1_000
MAX_CLASSES = 5_000
MAX_TABLE_ENTRIES = 30_000_000

_FEWEST_SAMPLES = 1_000
# Over all ages and actions. The conventions and the findings make some 18 numbers of each pair.
_MOST_PAIRS_OF_CLASSES, _FEWEST_CLASSES = 600_000, 40
_KEYS_OF_BINS = ("damage_states", "smallest_size", "spacing")

KINDS: dict[str, type[NetworkTables]] = {
    kind.kind: kind for kind in (RateTables, ParametricTables, ClassTables, RatingTables)
}
_TO_CHOOSE = [name for name, kind in KINDS.items() if kind.has_sizes]


class Network(Settings):
    """Which network to learn, and how finely. What is left out is chosen to suit the case.

    Parameters
    ----------
    kind : {"classes", "rate", "parametric"}, optional
        What the hidden state holds: a class of like paths, the size alone, or size and growth rate.
    damage_states : int, optional
        Bins of size, failure included.
    smallest_size : float, optional
        The top of the first log-spaced bin.
    spacing : {"log", "linear"}, optional
        How the bins of size are spread.
    parameter_states : int, optional
        Bins of the growth rate K, in the parametric network.
    counting : {"pooled", "uniform"}, optional
        Whether the parametric network counts sampled paths, or samples evenly inside each cell.
    classes : int, optional
        About how many classes.
    oldest_age : int, optional
        The last age that is told apart. It repeats.
    samples : int, optional
        Paths to learn from.
    seed : int, default 0
        Seed of those paths.
    """

    kind: Annotated[str, one_of(*_TO_CHOOSE)] | None = None
    damage_states: Annotated[int, whole(3, MAX_DAMAGE_STATES)] | None = None
    smallest_size: Positive | None = None
    spacing: Annotated[str, one_of("log", "linear")] | None = None
    parameter_states: Annotated[int, whole(3, MAX_PARAMETER_STATES)] | None = None
    counting: Annotated[str, one_of("pooled", "uniform")] | None = None
    classes: Annotated[int, whole(2, MAX_CLASSES)] | None = None
    oldest_age: Annotated[int, whole(1, MAX_YEARS)] | None = None
    samples: Annotated[int, whole(_FEWEST_SAMPLES, MAX_SAMPLES)] | None = None
    seed: Annotated[int, whole(0, 2**32 - 1)] = 0

    def completed(self, deterioration: Deterioration, years: int, needs_bins: bool) -> "Network":
        """Every key that the kind uses, and no other. ``years`` is the longest life that counts."""
        if names := deterioration.condition_names:
            bins = len(names)
            return Network.model_construct(kind=RatingTables.kind, damage_states=bins, oldest_age=0)
        if chain := deterioration.chain:
            bins, ages = len(chain.initial), len(chain.transitions)
            kind = self.kind or RateTables.kind
            return Network.model_construct(kind=kind, damage_states=bins, oldest_age=ages - 1)
        assert deterioration.physics is not None
        oldest = min(self.oldest_age or years, years)
        is_markov = deterioration.physics.grows_by_random_steps(oldest)
        kind = self.kind or self._suitable_kind(needs_bins, is_markov).kind
        chosen = KINDS[kind].defaults(deterioration.physics, oldest, is_markov)
        if self.smallest_size is not None and "spacing" in chosen:
            chosen["spacing"] = "log"
        given = {key: value for key in chosen if (value := getattr(self, key)) is not None}
        keys = {**chosen, **given, "kind": kind, "oldest_age": oldest, "seed": self.seed}
        if keys.get("spacing") == "linear":
            del keys["smallest_size"]
        if deterioration.has_dataset:
            del keys["samples"]
        return Network.model_construct(**keys)

    def with_room_for(self, actions: int) -> "Network":
        """With fewer classes, if one POMDP could not hold a full matrix for each age and action.

        An instant repair with a reach needs those: see ``residuals``.
        """
        if not (actions and self.classes and self.oldest_age):
            return self
        most = math.isqrt(_MOST_PAIRS_OF_CLASSES // (actions * self.oldest_age))
        return self.model_copy(update={"classes": min(self.classes, max(most, _FEWEST_CLASSES))})

    @property
    def tables(self) -> type[NetworkTables]:
        """The kind of a completed network."""
        return KINDS[str(self.kind)]

    def unpack_tables(self, content: Content) -> NetworkTables:
        return (MixedClasses if "members" in content else self.tables).unpack(content)

    def hidden_states(self, deterioration: Deterioration) -> int:
        """About how many a completed network will have."""
        physics = deterioration.physics
        levels = self.parameter_states or (LEVELS if physics and physics.persistent_keys else 1)
        return self.classes or (self.damage_states or 1) * levels

    def ignored_keys(self, completed: "Network") -> list[str]:
        return [k for k, v in self if v is not None and getattr(completed, k) is None]

    def check(self, deterioration: Deterioration, horizon: int | None) -> None:
        """Refuse a completed network that cannot stand for the case, or would not fit."""
        if deterioration.chain and self.tables is not RateTables:
            raise KeyFault("network", "Given tables are a rate network already. Remove [network].")
        self.tables.check(self.to_dict(), deterioration, horizon)
        needed, longest = horizon or self.oldest_age or 0, deterioration.longest_life
        if longest is not None and longest < needed:
            raise KeyFault(
                "horizon" if horizon else "network.oldest_age",
                f"{needed} years need {needed + 1} columns, for the years 0 to {needed}, and the "
                f"paths have {longest + 1}. Give longer paths, or fewer years.",
            )
        if (entries := self.tables.entries(self.to_dict(), deterioration)) > MAX_TABLE_ENTRIES:
            raise LimitError(
                f"network: Its tables would hold {entries:,} numbers, past the limit of "
                f"{MAX_TABLE_ENTRIES:,}. Give fewer states."
            )

    def _suitable_kind(self, needs_bins: bool, is_markov: bool) -> type[NetworkTables]:
        if self.parameter_states is not None:
            return ParametricTables
        if needs_bins or any(getattr(self, key) is not None for key in _KEYS_OF_BINS):
            return RateTables
        return RateTables if is_markov and self.classes is None else ClassTables


def suited(
    tables: NetworkTables, correlated: Sequence[ObservationModel], reaches: Mapping[str, float]
) -> NetworkTables:
    """Learned tables, with the states that some inspections and repairs need beyond the paths'.

    That takes no paths, so tables that were suited to one case can serve another.
    """
    correlation = max((one.detection_correlation for one in correlated), default=0.0)
    if not isinstance(tables, ClassTables):
        levels = np.array(Levels.fewest(correlation, tables.initial.size)) if correlation else None
        return replace(tables, detectability=levels)
    classes = tables.classes if isinstance(tables, MixedClasses) else tables
    for repair, reach in reaches.items():
        classes = with_residuals(classes, repair, reach)
    return MixedClasses.of(classes, correlated) if correlation else classes
