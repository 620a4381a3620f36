"""The report's page, filled in with words, tables and figures."""

import re
import warnings
from base64 import b64encode
from collections import defaultdict
from functools import partial
from hashlib import sha256
from itertools import chain
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from dbnpomdp.maintenance import Plan, StructurePlan
from dbnpomdp.plots.report import sentences, text_tables
from dbnpomdp.plots.report.analysis import STAGES, Analysis
from dbnpomdp.plots.report.component import ComponentParts
from dbnpomdp.plots.report.pictures import RULES_SHOWN, Drawing, Picture, common_drawings
from dbnpomdp.plots.report.rated_component import RatedComponentParts
from dbnpomdp.plots.report.sensitivity import doubtful_inputs
from dbnpomdp.plots.report.stock import StockParts
from dbnpomdp.plots.report.structure import StructureParts
from dbnpomdp.plots.style import offscreen
from dbnpomdp.wording.draws import across_draws
from dbnpomdp.wording.plan import known_today
from dbnpomdp.workers.forking import shared_out

_HYPHENATED = re.compile(r"(?<![\w.])([\w.]{1,10}-\d{1,6})\b")
_LONGEST_TEXT = 5000  # Thousands of pieces would slow the page.


def templates() -> Environment:
    found = Environment(
        loader=PackageLoader("dbnpomdp.plots", "report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    found.filters |= {"hashed": _hashed, "pieces": _pieces}
    return found


def parts_of(plan: Plan) -> type[ComponentParts | StructureParts]:
    """The figures that suit the plan, with their tables."""
    if isinstance(plan, StructurePlan):
        return StockParts if plan.case.conditions else StructureParts
    return RatedComponentParts if plan.case.conditions else ComponentParts


def fill_in(analysis: Analysis) -> str:
    parts, pictures = parts_of(analysis.plan)(analysis), defaultdict(list)
    jobs = [partial(_drawn, draw) for draw in (*common_drawings(analysis), *parts.drawings())]
    with shared_out(jobs) as drawn:
        content = _words(analysis) | parts.content()
        page = templates().get_template("page.html")
        analysis.begin(STAGES[-1])
        for picture in chain.from_iterable(drawn()):
            pictures[picture.place].append(picture)
    doubts = doubtful_inputs(analysis.plan, varied := analysis.sensitivity())
    if drawn_costs := across_draws(analysis.plan, varied.draws if varied else None):
        content["verdict"].append(drawn_costs)
    return page.render(pictures=pictures, doubts=doubts, **content)


def _drawn(draw: Drawing) -> list[Picture]:
    with offscreen(), warnings.catch_warnings():
        # The figures keep their text as text, so the browser brings whatever font it needs.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        return list(draw())


def _words(analysis: Analysis) -> dict[str, Any]:
    plan = analysis.plan
    return {
        "name": plan.case.name,
        "warnings": sentences.warnings(analysis),
        "headlines": sentences.headlines(analysis),
        "verdict": sentences.verdict(analysis),
        "today": known_today(plan),
        "saving": sentences.saving(analysis),
        "rules": text_tables.rules(analysis.comparison, RULES_SHOWN),
        "risk": sentences.risk(plan) if plan.case.can_fail else [],
        "assumptions": text_tables.assumptions(plan.case),
        "proof": sentences.proof(analysis),
        "check": sentences.check(plan),
        "record": text_tables.record(analysis),
    }


def _pieces(text: str) -> list[str]:
    """Every second one, such as 5e-4 or UW-12, is one inside which no line may end."""
    return [text] if len(text) > _LONGEST_TEXT else _HYPHENATED.split(text)


def _hashed(script: str) -> str:
    """For the page's security policy, which lets this script run and no other."""
    return "sha256-" + b64encode(sha256(script.encode()).digest()).decode()
