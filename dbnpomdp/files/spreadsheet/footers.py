"""The rows that people add to a table: totals, means and remarks."""

import re

from dbnpomdp.files.spreadsheet.cells import Cell, as_text

_SUMMARY_WORD = (
    r"(?:(?:grand|sub)[ -]?)?totals?|sum|average|avg|mean|median|min(?:imum)?|max(?:imum)?|count"
    r"|std\.?(?: ?dev)?|stdev|standard deviation|variance|percentile|quantile"
    r"|summe|gesamt|mittelwert|somme|moyenne|totale|totaal|totalt|suma|summa|i alt"
)
_SUMMARY = re.compile(rf"(?:{_SUMMARY_WORD}|\d+(?:%|st|nd|rd|th) (?:percentile|quantile))", re.I)
_SUMMARY_IN_A_PHRASE = re.compile(rf"(?<!\S)(?:{_SUMMARY_WORD})(?![^\s:])", re.I)
_AFTERTHOUGHT = re.compile(r"\(.*\)|\[.*\]")
_REMARK_MARK = re.compile(
    r"[#*\u2020]+(?! ?\d)|(?:notes?|nb|source|remarks?|comments?|legend) ?:", re.I
)
_LONGEST_LABEL = 200


def is_summary(label: Cell) -> bool:
    """Whether the label is no more than the name of a statistic, as in "Total (EUR):"."""
    text = _AFTERTHOUGHT.sub("", as_text(label)[:_LONGEST_LABEL])
    return bool(_SUMMARY.fullmatch(" ".join(text.split()).strip(" :.*=")))


def mentions_summary(label: Cell) -> bool:
    """Whether a word of the label names a statistic. "Total north" may still be a real name."""
    return is_summary(label) or bool(_SUMMARY_IN_A_PHRASE.search(as_text(label)[:_LONGEST_LABEL]))


def opens_as_remark(label: Cell) -> bool:
    """Whether the text opens as "* estimated" or "Note: ..." do. "#12" is a name."""
    return bool(_REMARK_MARK.match(as_text(label)))


def has_digit(label: str) -> bool:
    return any(map(str.isdigit, label))
