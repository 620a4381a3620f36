"""The report's page, filled in and written."""

import math
import warnings
from collections import defaultdict
from collections.abc import Callable

from jinja2 import Environment, PackageLoader, StrictUndefined

from dbnpomdp.errors import InputError
from dbnpomdp.files.atomic import FilePath, atomic_write, check_writable
from dbnpomdp.maintenance import Plan
from dbnpomdp.plots.arguments import policy_to_show
from dbnpomdp.plots.report import sentences, text_tables
from dbnpomdp.plots.report.analysis import Analysis, analyse
from dbnpomdp.plots.report.answers import answers_of
from dbnpomdp.plots.report.pictures import RULES_SHOWN, draw_all
from dbnpomdp.plots.style import offscreen
from dbnpomdp.pomdp.simulation import random_generator
from dbnpomdp.wording.plan import known_today


def write_report(
    plan: Plan,
    path: FilePath,
    *,
    time_limit: float = 3.0,
    seed: int = 0,
    progress: Callable[[str], None] | None = None,
) -> None:
    """Write a plan as one HTML page that needs no other file, and prints on A4.

    The report sets the plan beside the best rules, and solves the case without each inspection to
    value it.

    Parameters
    ----------
    plan : Plan
        From ``case.plan()`` or ``load``.
    path : str or path
        The page to write.
    time_limit : float, default 3.0
        Seconds for that solving, and for a check on the physics if the plan has no precise one.
    seed : int, default 0
        Seed of the report's own sampling.
    progress : callable, optional
        Called with the name of each stage as it begins.
    """
    policy_to_show(plan)
    random_generator(seed)
    if not isinstance(time_limit, int | float) or not 0 < time_limit < math.inf:
        raise InputError(f"The time limit is {time_limit!r}. Give a number of seconds above zero.")
    check_writable(path)
    page = fill_in(analyse(plan, time_limit, seed, progress or (lambda stage: None)))
    with atomic_write(path) as stream:
        stream.write(page.encode(errors="replace"))


def templates() -> Environment:
    return Environment(
        loader=PackageLoader("dbnpomdp.plots", "report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def fill_in(analysis: Analysis) -> str:
    plan, pictures = analysis.plan, defaultdict(list)
    with offscreen(), warnings.catch_warnings():
        # The figures keep their text as text, so the browser brings whatever font it needs.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        for picture in draw_all(analysis):
            pictures[picture.place].append(picture)
        return (
            templates()
            .get_template("page.html")
            .render(
                name=plan.case.name,
                pictures=pictures,
                recommendation=sentences.recommendation(plan),
                warnings=sentences.warnings(analysis),
                headlines=sentences.headlines(analysis),
                verdict=sentences.verdict(analysis),
                today=plan.model.today and known_today(plan),
                log=text_tables.log(plan),
                first_findings=text_tables.first_findings(analysis.lanes),
                courses=text_tables.courses(analysis.lanes),
                answers=answers_of(plan),
                saving=sentences.saving(analysis),
                rules=text_tables.rules(analysis, RULES_SHOWN),
                information=text_tables.information(analysis),
                risk=sentences.risk(analysis),
                assumptions=text_tables.assumptions(plan.case),
                proof=sentences.proof(analysis),
                check=sentences.check(plan),
                record=text_tables.record(analysis),
            )
        )
