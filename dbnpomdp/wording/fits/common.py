"""What is said of every fit: its estimates, its score, and the records that it left out."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from dbnpomdp.phrases import counted
from dbnpomdp.wording.lines import aligned, columns, paragraphs, wrap, wrap_all

if TYPE_CHECKING:
    from dbnpomdp.fitting.fit import Estimate, Fit, HeldOut
    from dbnpomdp.fitting.records import LeftOut

_MOST_DIGITS = 6


def after_estimates(fit: "Fit", verdict: str, findings: Sequence[str | list[str]]) -> str:
    """First what the user must check, and then the details."""
    return paragraphs(
        verdict,
        _section("Take care:", fit.warnings),
        _section("How the records were read:", fit.notes),
        _section("Left out:", [*map(_left_out, fit.left_out)]) or "No record was left out.",
        *findings,
        [f"Log-likelihood: {fit.log_likelihood:,.2f}", *_held_out(fit.held_out)],
    )


def figure(value: float, digits: int = 4) -> str:
    """So many digits, but all those before the point."""
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:#.{digits}g}"


def supported(value: float, low: float, high: float) -> tuple[str, str]:
    """The value and its interval, with the digits that the shorter side of that supports.

    That side gets one digit, or two if the first is 1 or 2.
    """
    side = min((one for one in (value - low, high - value) if 0 < one < math.inf), default=0)
    if not side or not math.isfinite(value):
        return f"{value:.4g}", _interval(low, high, "{:.4g}".format)
    decimals = -math.floor(math.log10(max(side, abs(value) / 10**_MOST_DIGITS) / 3))

    def shown(number: float) -> str:
        if decimals > _MOST_DIGITS or abs(number) >= 1e12:
            return f"{round(number, decimals):.{_MOST_DIGITS}g}"
        # The lower end of a positive figure must not read as 0, but for a tiny one.
        own = decimals + (0 < number < 10.0**-decimals / 2 <= 10 * number)
        return f"{round(number, own) + 0.0:,.{max(own, 0)}f}"

    return shown(value), _interval(low, high, shown)


def interval(estimate: "Estimate") -> str:
    return supported(*estimate[1:4])[1]


def _interval(low: float, high: float, shown: Callable[[float], str]) -> str:
    if math.isfinite(low) and math.isfinite(high):
        return f"{shown(low)} to {shown(high)}"
    if math.isfinite(low) or math.isfinite(high):
        return f"{shown(low)} or more" if math.isfinite(low) else f"{shown(high)} or less"
    return "not known"


def some(names: Sequence[str], most: int) -> list[str]:
    """The first few, and how many more."""
    return [*names[:most], *[f"{len(names) - most:,} more"] * (len(names) > most)]


def estimates(given: Sequence["Estimate"]) -> list[str]:
    rows = [
        (one.name, f"{supported(*one[1:4])[0]} {one.unit}".rstrip(), f"({interval(one)})")
        for one in given
    ]
    return ["Estimates, with 95% intervals:", *aligned(rows, ())] if rows else []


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
        *columns([(f"  {name}", f"{score:.3f}") for name, score in scores.items()]),
    ]


def _left_out(one: "LeftOut") -> str:
    more = ", ..." if one.number > len(one.places) else ""
    places = f" ({', '.join(one.places)}{more})" if one.places else ""
    return f"{counted(one.number, one.what)} {one.reason}{places}"


def _section(title: str, sentences: Sequence[str]) -> list[str]:
    return [title, *wrap_all(sentences)] if sentences else []
