"""The keys in a TOML file, with a cure for each usual slip of the pen."""

import re
import tomllib
from pathlib import Path

from dbnpomdp.errors import InputError
from dbnpomdp.files.archive import is_archive
from dbnpomdp.files.text import MIB, read_text

MAX_CASE_BYTES = 1 * MIB
_MOST_DOTS_IN_A_KEY = 20

_PLACE = re.compile(r" \(at (?:line (\d+), column \d+|end of document)\)")
_DEEP_KEY = re.compile(rf"^[^=#\n.]*(?:\.[^=#\n.]*){{{_MOST_DOTS_IN_A_KEY}}}(?:=|\]\s*$)", re.M)
# Slips that TOML refuses in words that do not name them.
_SLIPS = (
    (r"[\u2018\u2019\u201c\u201d\u201e]", 'Use plain quotes ("), not curly ones.'),
    (r"[\u2212\u2013]", "Use a plain minus sign (-)."),
    (r"[^\S \t]", "It holds an unbreakable or other special space. Type plain spaces."),
    (
        r"=\s*[-+]?\d+,\d",
        "A number holds a comma. Write a decimal point (0.95), and thousands without a mark.",
    ),
    (r"=\s*[-+]?\d+[ '.]\d{3}[ '.\d]*(?:$|[,}])", "Write thousands without a mark: 10000."),
    (r"=\s*[-+]?(?:\.\d|\d+\.(?!\d))", "Put a digit on each side of the decimal point: 0.5."),
    (r"=\s*[-+]?[\d.]+\s*%", "Write a fraction without the percent sign: 0.95."),
    (r"=\s*\d+[./]\d+[./]\d+", "Write a date as year-month-day: 2024-06-30."),
    (r'"[^"]*\\', "Write / between folders, not \\."),
    (r"=\s*(?:True|False|TRUE|FALSE)\b", "Write true or false in small letters."),
    (r"=\s*[-+]?[\d.]+\s*[a-df-zA-DF-Z]", "Give the number without a unit."),
    (r"=\s*(?!true|false)[^\W\d]", 'Put text in quotes, as in model = "paris".'),
    (r"^\s*[\w-]+\s*:", "Write = between a key and its value."),
)


def read_keys(path: Path, source: str) -> dict[str, object]:
    if path.is_file() and is_archive(path):
        raise InputError(
            f"{source}: this is a stored plan or a workbook. Give a case file, in TOML."
        )
    return _parse(read_text(path, limit=MAX_CASE_BYTES, comment="#"), source)


def _parse(text: str, source: str) -> dict[str, object]:
    too_deep = InputError(f"{source}: tables or lists are nested too deeply. Check the brackets.")
    # Python's reader takes memory in the square of a key's length.
    if _DEEP_KEY.search(text):
        raise too_deep
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(f"{source}{_explain(str(error), text.split(chr(10)))}") from None


def _explain(fault: str, lines: list[str]) -> str:
    place = _PLACE.search(fault)
    number = int(place[1]) if place and place[1] else len(lines)
    line = lines[number - 1].strip(" \t")[:200]
    code = line.partition(" #")[0].rstrip(" ")
    cure = next((cure for slip, cure in _SLIPS if re.search(slip, code)), None)
    if "overwrite" in fault or "twice" in fault or "Duplicate" in fault:
        cure = "This key or table is given twice. Remove one of the two."
    fallback = (
        f"{_PLACE.sub('', fault)[:200]}. Compare it with the file that 'dbnpomdp init' writes."
    )
    return f", line {number}: cannot read {line[:80]!r}. {cure or fallback}"
