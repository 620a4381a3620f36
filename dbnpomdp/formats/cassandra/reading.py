"""Reading a ``.pomdp`` file: one state variable, hidden unless the file has no observations."""

from dataclasses import dataclass, replace

import numpy as np

from dbnpomdp.errors import InputError
from dbnpomdp.formats.cassandra import header
from dbnpomdp.formats.cassandra.body import Shorthand, read_entries, shorthands
from dbnpomdp.formats.cassandra.header import Domain, Statements
from dbnpomdp.formats.cassandra.spacing import respaced
from dbnpomdp.formats.cassandra.tokens import Tokens, tokenise
from dbnpomdp.formats.factored.entries import ANY, Entries, EntryTable
from dbnpomdp.formats.factored.model import Factor, FactoredModel, Group, check_sizes
from dbnpomdp.pomdp import Objective, Space, Variable
from dbnpomdp.pomdp.tables import Integers

_ACTION, _STATE, _NEXT, _SEEN = "action", "state", "next state", "observation"


@dataclass(frozen=True)
class _File:
    tokens: Tokens
    found: dict[str, Statements]
    domains: dict[str, Domain]
    remarks: dict[str, str]

    def entries(
        self, keyword: str, axes: tuple[str, ...], words: dict[str, Shorthand]
    ) -> list[Entries]:
        if keyword not in self.found:
            return []
        domains = [self.domains[axis] for axis in axes]
        is_mdp_reward = keyword == "R" and _SEEN not in axes
        statements = self.found[keyword]
        return read_entries(self.tokens, statements, domains, words, self.remarks, is_mdp_reward)

    def table(self, axes: tuple[str, ...], parts: list[Entries]) -> EntryTable:
        shape = tuple(len(self.domains[axis].labels) for axis in axes)
        return EntryTable(axes, shape, Entries.in_file_order(parts, len(axes)))

    def group(self, before: str, after: str) -> Group:
        variable = Variable(before, tuple(self.domains[before].labels))
        return Group(Space((variable,)), (before,), (after,))

    def line(self, keyword: str) -> int:
        return self.tokens.line(self.found[keyword].heads[0])


def parse_cassandra(text: str) -> FactoredModel:
    """The model in the text of a ``.pomdp`` file."""
    file = _open(text)
    is_mdp = _SEEN not in file.domains
    start, origin = header.read_start(file.tokens, file.found, file.domains[_STATE], file.remarks)
    possible = np.flatnonzero(start)
    first = Entries(possible.astype(np.int32)[:, None], start[possible], 0 * possible + origin)

    move_axes = (_ACTION, _STATE, _NEXT)
    reward_axes = move_axes if is_mdp else (*move_axes, _SEEN)
    moves = file.entries("T", move_axes, shorthands(len(start), start))
    rewards = file.entries("R", reward_axes, {})
    if "E" in file.found:
        ends, origins = _terminal_states(file)
        moves += [_from(ends, [ANY], 0.0, origins), _from(ends, [ends], 1.0, origins)]
        rewards.append(_from(ends, [ANY] * (len(reward_axes) - 2), 0.0, origins))

    states, objective = file.group(_STATE, _NEXT), _objective(file)
    model = FactoredModel(
        known=states if is_mdp else Group(),
        hidden=Group() if is_mdp else states,
        actions=file.group(_ACTION, _ACTION),
        observations=Group() if is_mdp else file.group(_SEEN, _SEEN),
        initial=[Factor("start probabilities", (_STATE,), file.table((_STATE,), [first]))],
        transitions=[Factor("transition probabilities", (_NEXT,), file.table(move_axes, moves))],
        emissions=[] if is_mdp else [_emission(file)],
        terms={objective: file.table(reward_axes, rewards)},
        objective=objective,
        discount=_discount(file),
        line_of=file.tokens.line,
        remarks=file.remarks,
    )
    return _with_observation_in_state(model) if "OO" in file.found else model


def _open(text: str) -> _File:
    tokens = respaced(tokenise(text))
    remarks: dict[str, str] = {}
    found = header.split_statements(tokens, remarks)
    domains = {
        noun: header.read_domain(tokens, found[f"{noun}s"], noun)
        for noun in (_STATE, _ACTION, _SEEN)
        if f"{noun}s" in found
    }
    states, actions, *seen = (len(domain.labels) for domain in domains.values())
    if seen:
        check_sizes(1, states * (seen[0] if "OO" in found else 1), actions, seen[0])
    elif "O" in found or "OO" in found:
        raise InputError("'observations:' is missing. Add it, with a count or a list of names.")
    else:
        check_sizes(states, 1, actions, 1)
    return _File(tokens, found, {**domains, _NEXT: domains[_STATE]}, remarks)


def _discount(file: _File) -> float:
    if "discount" in file.found:
        return header.read_discount(file.tokens, file.found["discount"])
    file.remarks["discount"] = "'discount:' is missing, and was taken as 1."
    return 1.0


def _objective(file: _File) -> Objective:
    if "values" in file.found:
        return header.read_objective(file.tokens, file.found["values"], file.remarks)
    file.remarks["values"] = "'values:' is missing, so the amounts were read as rewards."
    return "reward"


def _terminal_states(file: _File) -> tuple[Integers, Integers]:
    """The states of the ``E`` statements, with an origin that lets them override all else."""
    file.remarks["E"] = (
        f"line {file.line('E')}: 'E:' is not standard. Its states were read as terminal: they are "
        "never left, and earn nothing."
    )
    at = np.concatenate([np.arange(h + 2, end) for h, end in zip(*file.found["E"], strict=True)])
    ends = file.domains[_STATE].positions(file.tokens, at).astype(np.int64)
    if (ends == ANY).any():
        raise InputError(f"line {file.line('E')}: 'E:' cannot take '*'. List the states.")
    return ends, np.full(len(ends), file.tokens.count)


def _from(states: Integers, rest: list, value: float, origins: Integers) -> Entries:
    """Entries for every action in ``states``, with ``rest`` on the further axes."""
    positions = np.column_stack(np.broadcast_arrays(ANY, states, *rest)).astype(np.int32)
    return Entries.filled(positions, value, origins)


def _emission(file: _File) -> Factor:
    axes: tuple[str, ...] = (_ACTION, _NEXT, _SEEN)
    words = shorthands(len(file.domains[_SEEN].labels))
    parts = file.entries("O", axes, words)
    if "OO" in file.found:
        file.remarks["OO"] = (
            f"line {file.line('OO')}: 'OO:' is not standard. It was read as observations that "
            "depend on both states, so the state now includes the last observation."
        )
        axes = (_ACTION, _STATE, _NEXT, _SEEN)
        parts = [p._replace(positions=np.insert(p.positions, 1, ANY, axis=1)) for p in parts]
        parts += file.entries("OO", axes, words)
    return Factor("observation probabilities", (_SEEN,), file.table(axes, parts))


def _with_observation_in_state(model: FactoredModel) -> FactoredModel:
    """Draw the observation during the step, into a second state variable that is then shown."""
    last, drawn = "last observation", "drawn observation"
    (emission,), (seen,) = model.emissions, model.observations.space.variables
    size = len(seen.states)
    diagonal = Entries(*shorthands(size)["identity"], np.zeros(size, np.int64))
    first = Entries(np.zeros((1, 1), np.int32), np.ones(1), np.zeros(1, np.int64))
    draw = replace(emission.table, axes=(_ACTION, _STATE, _NEXT, drawn))
    variables = (*model.hidden.space.variables, Variable(last, seen.states))
    return replace(
        model,
        hidden=Group(Space(variables), (_STATE, last), (_NEXT, drawn)),
        initial=[*model.initial, Factor(last, (last,), EntryTable((last,), (size,), first))],
        transitions=[*model.transitions, Factor(emission.title, (drawn,), draw)],
        emissions=[emission._replace(table=EntryTable((drawn, _SEEN), (size, size), diagonal))],
    )
