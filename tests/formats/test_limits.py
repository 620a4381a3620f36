"""A small file that asks for too much is refused before the memory is taken."""

import tracemalloc
import zipfile

import pytest

import dbnpomdp as dp
from dbnpomdp.errors import LimitError


def flat(states=2, actions=1, observations=1, body=""):
    sizes = f"states: {states} actions: {actions} observations: {observations}"
    return f"discount: 0.9 values: reward {sizes} T: * identity O: * uniform {body}"


def table(child, parents, instance, numbers):
    entry = f"<Entry><Instance>{instance}</Instance><ProbTable>{numbers}</ProbTable></Entry>"
    return f"<CondProb><Var>{child}</Var><Parent>{parents}</Parent><Parameter>{entry}</Parameter></CondProb>"  # noqa: E501


def factored(count, size=2, observed=False, reward="<Parameter/>"):
    """Variables that each move at random."""
    names = [f"x{i}" for i in range(count)]
    states = "".join(
        f'<StateVar vnamePrev="{x}" vnameCurr="{x}n" fullyObs="{observed}">'
        f"<NumValues>{size}</NumValues></StateVar>"
        for x in names
    )
    first = "".join(table(x, "null", "-", "uniform") for x in names)
    numbers = " ".join([str(1 / size)] * min(size, 10) ** 2)
    moves = "".join(table(f"{x}n", x, "- -", numbers) for x in names)
    return (
        f'<pomdpx><Discount>0.9</Discount><Variable>{states}<RewardVar vname="r"/>'
        '<ActionVar vname="a"><NumValues>1</NumValues></ActionVar></Variable>'
        f"<InitialStateBelief>{first}</InitialStateBelief>"
        f"<StateTransitionFunction>{moves}</StateTransitionFunction><RewardFunction>"
        f"<Func><Var>r</Var><Parent>x0</Parent>{reward}</Func></RewardFunction></pomdpx>"
    )


def doubling_templates(levels):
    def use(level):
        return f'<SubDAG type="template" idref="t{level}"/>' if level else "<Terminal>1</Terminal>"

    templates = "".join(
        f'<SubDAGTemplate id="t{i + 1}"><Node var="x0"><Edge val="s0">{use(i)}</Edge>'
        f'<Edge val="s1">{use(i)}</Edge></Node></SubDAGTemplate>'
        for i in range(levels)
    )
    return f'<Parameter type="DD"><DAG>{use(levels)}</DAG>{templates}</Parameter>'


PAST_A_LIMIT = {
    "states": flat(states=10**12),
    "actions": flat(actions=1_500_000),
    "observation probabilities": flat(states=10**6, observations=1000),
    "probabilities in one table": flat(states=10**5, body="T: 0 uniform T: 0 : 0 : 0 1e-5"),
    "transition probabilities": factored(16),
    "hidden states": factored(40),
    "variables": factored(50, size=1),
    "pairs": factored(3, size=1000, observed=True),
    "moves between": factored(4, size=10, observed=True),
    "paths in a decision diagram": factored(1, reward=doubling_templates(40)),
    "nested": "<pomdpx>" + "<a>" * 10**6,
    "entities": '<!DOCTYPE a [<!ENTITY x "x"><!ENTITY y "&x;&x;">]><pomdpx>&y;</pomdpx>',
    "numbers in its policy": '<Policy><AlphaVector vectorLength="9000000000">'
    '<SparseVector action="0"/></AlphaVector></Policy>',
}


def assert_refused_in_little_memory(path, message):
    tracemalloc.start()
    try:
        with pytest.raises(LimitError, match=f"{path.name}: .*{message}"):
            dp.load(path)
        assert tracemalloc.get_traced_memory()[1] < 100 * 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("what", PAST_A_LIMIT)
def test_text_past_a_limit(tmp_path, what):
    (tmp_path / "large").write_text(PAST_A_LIMIT[what])
    assert_refused_in_little_memory(tmp_path / "large", what)


def test_a_file_past_the_limit(tmp_path):
    with (tmp_path / "large.pomdp").open("wb") as stream:
        stream.truncate(2**29 + 1)
    assert_refused_in_little_memory(tmp_path / "large.pomdp", "more than 512 MiB")


def test_an_archive_that_unpacks_to_too_much(tmp_path):
    with zipfile.ZipFile(tmp_path / "large", "w") as archive:
        archive.writestr("arrays/0.npy", b"")
        archive.getinfo("arrays/0.npy").file_size = 2**30
    assert_refused_in_little_memory(tmp_path / "large", "unpacks to 1,024 MiB")
