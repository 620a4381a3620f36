"""What every fit of records gives: tables for a case, and how far they can be trusted."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from dbnpomdp.arguments import checked_path, refusal
from dbnpomdp.display import Table, card
from dbnpomdp.files.atomic import FilePath
from dbnpomdp.files.text import write_text
from dbnpomdp.fitting.records import LeftOut
from dbnpomdp.fitting.writing import FIT_FILE, as_toml, plain
from dbnpomdp.settings import MAX_NAME_LENGTH
from dbnpomdp.wording.fits import common
from dbnpomdp.wording.lines import paragraphs

DRAWS = 40  # the length of each list under [draws]


class Estimate(NamedTuple):
    """A fitted figure with its 95% interval. An end that the records leave open is infinite."""

    name: str
    value: float
    low: float
    high: float
    unit: str = ""


class HeldOut(NamedTuple):
    """How well the fit predicts records that it was not given, beside simpler ways.

    ``what`` names those records, as in "the last visit of each unit", and ``measure`` the score.
    ``others`` has the score of each simpler way by its name, such as "no change".
    """

    what: str
    number: int
    score: float
    others: Mapping[str, float]
    measure: str = "mean log-likelihood"
    higher_is_better: bool = True


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(ABC):
    """A model fitted to records, as ``fit_ratings`` and the other ``fit_`` functions return it.

    Attributes
    ----------
    source : str
        The name of the records.
    tables : dict
        The keys of a case that the fit gives, as nested dictionaries. Those under ``draws`` have
        40 values each, which are joint draws from the fit's uncertainty.
    log_likelihood : float
        Of the records, at the estimates.
    estimates : tuple
        Each has a ``name``, a ``value``, the ``low`` and ``high`` end of its 95% interval, and a
        ``unit``.
    held_out : tuple or None
        The ``score`` on records that were held out, and under ``others`` that of simpler ways.
    left_out : tuple
        The records that were not used. Each entry has a ``reason``, a ``number`` and ``places``.
    warnings : tuple of str
        What the records cannot tell.
    notes : tuple of str
        How the sheet was read.
    """

    # The name of the command, and of the module in plots/fits that draws it.
    kind: ClassVar[str]

    source: str
    tables: Mapping[str, Any]
    log_likelihood: float
    estimates: tuple[Estimate, ...]
    held_out: HeldOut | None = None
    left_out: tuple[LeftOut, ...] = ()
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @abstractmethod
    def _headline(self) -> str:
        """One sentence: what was fitted, and to how many records."""

    def _main_estimates(self) -> tuple[Estimate, ...]:
        """Those that are listed first. The findings tell of any others."""
        return self.estimates

    def _verdict(self) -> str:
        """What the user most needs beside them, such as how well the fit predicts."""
        return ""

    def _findings(self) -> list[str | list[str]]:
        """Paragraphs that follow the warnings. A text is wrapped, and lines stay as they are."""
        return []

    def _details(self) -> dict[str, Any]:
        """The kind's own keys of ``summary``."""
        return {}

    def _comments(self) -> Mapping[tuple[str, ...], str]:
        """What the file says above a key or a table, by its path."""
        return {}

    def describe(self) -> str:
        """The estimates, how well they fit, and what was left out, in words."""
        estimates = common.estimates(self._main_estimates())
        return paragraphs(self._headline(), estimates, self._after_estimates().split("\n"))

    def _after_estimates(self) -> str:
        return common.after_estimates(self, self._verdict(), self._findings())

    def summary(self) -> dict[str, Any]:
        """The same as plain data, ready for JSON. What is infinite or unknown is ``None``."""
        return _finite(
            {
                "kind": self.kind,
                "source": self.source,
                "log_likelihood": self.log_likelihood,
                "estimates": [one._asdict() for one in self.estimates],
                "held_out": self.held_out and self.held_out._asdict(),
                **self._details(),
                "left_out": [one._asdict() for one in self.left_out],
                "warnings": self.warnings,
                "notes": self.notes,
                "tables": self.tables,
            }
        )

    def save(self, path: FilePath, *, force: bool = False) -> None:
        """Write the tables as TOML, for a case to ``include``.

        Parameters
        ----------
        path : str or path
            Where to write them.
        force : bool, default False
            Replace a file that is there even if no fit wrote it.
        """
        text = as_toml(self.tables, self.describe(), self._comments())
        with write_text(checked_path("path", path), FIT_FILE, force) as stream:
            stream.write(text)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._headline()}>"

    def _repr_html_(self) -> str:
        estimates = Table(("", "estimate", "95% from", "to", "unit"), self._main_estimates())
        return card(self._headline(), estimates, self._after_estimates())


def checked_inspection(name: object) -> str:
    """It stands in the dotted keys of the draws, and in lists of actions."""
    text = name.strip() if isinstance(name, str) else ""
    if not 0 < len(text) <= MAX_NAME_LENGTH or not text.isprintable() or {".", "+"} & set(text):
        raise refusal("inspection", name, 'a short name with no "." or "+", such as "visual"')
    return text


def _finite(value: Any) -> Any:
    value = plain(value) if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, Mapping):
        return {key: _finite(one) for key, one in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(one) for one in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
