"""Sentences and costs, set as lines for a terminal."""

import textwrap
from collections.abc import Container, Iterable, Mapping, Sequence

from dbnpomdp.cases.data import CaseData
from dbnpomdp.phrases import amount

_WIDTH = 92
TERM_NAMES = {
    "campaign": "campaigns", "inspection": "inspections", "repair": "repairs",
    "condition": "worn condition", "risk": "risk of failure", "group_risk": "risk to groups",
    "collapse": "risk of collapse",
}  # fmt: skip


def usual_terms(case: CaseData) -> list[str]:
    """Those that a table of costs shows even where they are zero."""
    return (
        ["inspection", "repair"] + ["condition"] * bool(case.conditions) + ["risk"] * case.can_fail
    )


def split_lines(split: Mapping[str, float], total: float) -> list[str]:
    width = len(amount(total))
    rare = ["group_risk", "collapse"] + ["campaign"] * ("condition" in split)
    return [
        f"  {name:<16} {amount(split[term], like=total):>{width}}"
        for term, name in TERM_NAMES.items()
        if term in split and (split[term] or term not in rare)
    ]


def wrap(text: str, indent: str = "") -> list[str]:
    return textwrap.wrap(
        text, _WIDTH, initial_indent=indent, subsequent_indent=2 * indent, break_on_hyphens=False
    )


def wrap_all(sentences: Iterable[str]) -> list[str]:
    return [line for sentence in sentences for line in wrap(sentence, "  ")]


def paragraphs(*blocks: str | list[str] | None) -> str:
    """A text is wrapped, a list of lines stays as it is, and what is empty is left out."""
    filled = (wrap(block) if isinstance(block, str) else block for block in blocks if block)
    return "\n\n".join("\n".join(lines) for lines in filled)


def columns(rows: Sequence[tuple[str, str]]) -> list[str]:
    width = max(len(label) for label, _ in rows)
    return [f"{label.ljust(width)}   {text}" for label, text in rows]


def aligned(rows: Sequence[Sequence[str]], numeric: Container[int]) -> list[str]:
    """An indented table, in which the columns at those places are flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    forms = [f"{'>' if place in numeric else '<'}{width}" for place, width in enumerate(widths)]
    return ["  " + "  ".join(map(format, row, forms)).rstrip() for row in rows]


def round_step(years: int, most: int) -> int:
    """The least round number of years between rows that leaves no more than ``most``."""
    return next(step for step in (1, 2, 5, 10, 20, 50) if years <= step * most)
