"""A diagram's constraints, compiled as pairs of ordinary amounts."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from dbnpomdp.network.model import Amount, Model
from dbnpomdp.network.parent_table import ParentTable
from dbnpomdp.pomdp import Constraint, Term


def with_events_as_amounts(model: Model) -> Model:
    """Each constraint's table times its event, and the event itself as one more amount."""
    amounts = dict(model.amounts)
    for name, amount in model.amounts.items():
        if amount.given is not None:
            table = amount.written_out(name)[None]
            parents, values = table.parents, table.entries
            for key, entries in (
                (name, values * amount.given),
                (_event(model, name), amount.given),
            ):
                amounts[key] = Amount("constraint", {None: ParentTable(parents, entries)})
    return replace(model, amounts=amounts)


def constraints_of(
    model: Model, terms: Mapping[str, Term], drawn: Collection[str]
) -> dict[str, Constraint]:
    """``terms`` are those of ``with_events_as_amounts(model)``. Any not ``drawn`` is a demand."""
    return {
        name: Constraint(terms[name], terms[_event(model, name)], amount.limit, name not in drawn)
        for name, amount in model.amounts.items()
        if amount.limit is not None
    }


def _event(model: Model, name: str) -> str:
    key = f"the event of {name}"
    while key in model.amounts:
        key += "'"
    return key
