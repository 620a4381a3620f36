"""Each inspection and repair of a case has one shape and colour, in every figure."""

from dbnpomdp.cases.data import CaseData
from dbnpomdp.plots.style import (
    BLUE,
    DARK_VERMILION,
    GREEN,
    INK,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    MarkStyle,
    tint,
)

# Dark, white and pale in turn, so that they differ in a black and white print too.
_COLOURS = {
    "inspection": (
        (BLUE, BLUE, "white"),
        ("white", GREEN, INK),
        (SKY, BLUE, INK),
        (INK, INK, "white"),
        (tint(GREEN, 0.35), INK, INK),
    ),
    "repair": (
        (DARK_VERMILION, DARK_VERMILION, "white"),
        ("white", VERMILION, INK),
        (ORANGE, VERMILION, INK),
        (INK, INK, "white"),
        (tint(PURPLE, 0.45), INK, INK),
    ),
}


def outcome_in_words(case: CaseData, inspection: str, outcome: str) -> str:
    """The outcome's name, with the unit of size if it is a measured range."""

    def worded(technique: str, own: str) -> str:
        is_size = case.inspections[technique].is_measurement and own[-1:].isdigit()
        return f"{own} {case.size_unit}".rstrip() if is_size else own

    if inspection in case.inspections:
        return worded(inspection, outcome)
    return " and ".join(worded(*part) for part in case.findings_of(inspection, outcome).items())


def mark_style(case: CaseData, kind: str, name: str) -> MarkStyle:
    """Inspections are round, and repairs square."""
    names = list(case.all_inspections if kind == "inspection" else case.repairs)
    colours = _COLOURS[kind][names.index(name) % len(_COLOURS[kind])]
    return MarkStyle("ellipse" if kind == "inspection" else "rectangle", *colours)
