"""Refusals of compulsory work that no campaign can hold, and of keys that need a structure."""

from collections.abc import Iterable, Mapping, Sequence

from dbnpomdp.cases.conventions import keys_of_a_structure
from dbnpomdp.cases.data import CaseData
from dbnpomdp.cases.members import Member, structure_of
from dbnpomdp.errors import InputError
from dbnpomdp.files.text import warn
from dbnpomdp.phrases import dated

# By component and technique, the last year in which a log has it.
LastHeld = Mapping[tuple[int, str], int]


def check_demands(
    case: CaseData, members: Sequence[Member], first_year: int = 0, held: LastHeld | None = None
) -> None:
    """Refuse a structure whose compulsory work no campaign could hold, from ``first_year`` on."""
    kinds = (structure_of(case).campaigns or {}).items()
    years = {name: one.open_years(case.longest_age, case.in_service) for name, one in kinds}
    years = {name: [year for year in own if year >= first_year] for name, own in years.items()}
    for place, member in enumerate(members):
        for name, survey in member.case.inspections.items():
            if survey.at_least_every and survey.campaign:
                last = (held or {}).get((place, name), member.surveyed)
                _check_survey(case, member, name, last, first_year, years[survey.campaign])
        _check_mending(case, member, years)
    for name in (name for name, own in years.items() if not own):
        warn(
            case.source,
            f"structure.campaigns.{name}.years: None of these is among the "
            f"{dated(range(first_year, case.longest_age + 1), case.in_service)}, so its work is "
            "never planned.",
        )


def _check_survey(
    case: CaseData, member: Member, name: str, last: int, first_year: int, years: Iterable[int]
) -> None:
    """Holding each as late as it may be leaves the most room for the next."""
    survey = member.case.inspections[name]
    every, now = survey.at_least_every or 0, max(last, first_year)
    # An inspection that is chosen now sees the next year. None is due in the horizon's own.
    while (due := max(last + every, now + 1)) < case.longest_age:
        if not (possible := [year for year in years if now < year <= due]):
            raise InputError(
                f"{case.source}: inspections.{name}.at_least_every: The survey of {member.id!r} "
                f"must be held in {_span(case, now + 1, due)}, when the campaign "
                f"{survey.campaign!r} cannot be had. Add {'such a' if due > now + 1 else 'that'} "
                f"year to structure.campaigns.{survey.campaign}.years, or give the survey another "
                "campaign."
            )
        last = now = possible[-1]


def _check_mending(case: CaseData, member: Member, years: Mapping[str, list[int]]) -> None:
    own = member.case
    needs = {name: own.repairs[name].campaign for name in own.corrective_repairs}
    if own.failure.noticed or not needs or None in needs.values():
        return
    if not any(year < own.longest_age for kind in needs.values() for year in years[str(kind)]):
        name, kind = next(iter(needs.items()))
        raise InputError(
            f"{case.source}: repairs.{name}.campaign: If {member.id!r} fails it must be mended, "
            f"but the campaign {kind!r} cannot be had in any year that is left. Add years to "
            f"structure.campaigns.{kind}.years, or give the repair another campaign."
        )


def _span(case: CaseData, first: int, last: int) -> str:
    text = dated(range(first, last + 1), case.in_service)
    return text if first == last else f"one of the {text}"


def refuse_keys_of_a_structure(case: CaseData) -> None:
    """A plan for one component would leave their costs and their risk out."""
    for key in keys_of_a_structure(case.inspections, case.repairs, case.failure):
        raise InputError(
            f"{case.source}: {key}: This has a meaning only in a structure. Remove it, or add a "
            "[structure] table, which may have components = 1."
        )
