"""What is said of every fit: its estimates, its score, and the records that it left out."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from dbnpomdp.phrases import counted
from dbnpomdp.wording.lines import columns, paragraphs, wrap, wrap_all

if TYPE_CHECKING:
    from dbnpomdp.fitting.fit import Estimate, Fit, HeldOut
    from dbnpomdp.fitting.records import LeftOut

Blocks = Sequence[str | list[str]]


def describe(fit: "Fit", headline: str, findings: Blocks) -> str:
    rest = after_estimates(fit, findings).split("\n")
    return paragraphs(headline, _estimates(fit.estimates), rest)


def after_estimates(fit: "Fit", findings: Blocks) -> str:
    return paragraphs(
        *findings,
        [f"Log-likelihood: {fit.log_likelihood:,.2f}", *_held_out(fit.held_out)],
        _section("Take care:", fit.warnings),
        _section("How the records were read:", fit.notes),
        _section("Left out:", [*map(_left_out, fit.left_out)]) or "No record was left out.",
    )


def figure(value: float, digits: int = 4) -> str:
    """So many digits, but all those before the point."""
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:#.{digits}g}"


def interval(low: float, high: float) -> str:
    if math.isfinite(low) and math.isfinite(high):
        return f"{figure(low)} to {figure(high)}"
    if math.isfinite(low) or math.isfinite(high):
        return f"{figure(low)} or more" if math.isfinite(low) else f"{figure(high)} or less"
    return "not known"


def _estimates(estimates: Sequence["Estimate"]) -> list[str]:
    if not estimates:
        return []
    values = [f"{figure(one.value)} {one.unit}".rstrip() for one in estimates]
    width = max(map(len, values))
    rows = [
        (f"  {one.name}", f"{value:<{width}}   ({interval(one.low, one.high)})")
        for one, value in zip(estimates, values, strict=True)
    ]
    return ["Estimates, with 95% intervals:", *columns(rows)]


def _held_out(held: "HeldOut | None") -> list[str]:
    if held is None:
        return []
    better = "higher" if held.higher_is_better else "lower"
    scores = {"this fit": held.score, **held.others}
    return [
        *wrap(
            f"Held out: {held.what} ({held.number:,}). Their {held.measure}, where {better} is "
            "better:"
        ),
        *columns([(f"  {name}", figure(score)) for name, score in scores.items()]),
    ]


def _left_out(one: "LeftOut") -> str:
    more = ", ..." if one.number > len(one.places) else ""
    places = f" ({', '.join(one.places)}{more})" if one.places else ""
    return f"{counted(one.number, one.what)} {one.reason}{places}"


def _section(title: str, sentences: Sequence[str]) -> list[str]:
    return [title, *wrap_all(sentences)] if sentences else []
