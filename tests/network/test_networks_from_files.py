"""Networks as pgmpy reads them from GeNIe, Hugin and BIF files, with nodes such as crack_1."""

import re
from copy import deepcopy
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from pgmpy.inference import VariableElimination
from pgmpy.models import DiscreteBayesianNetwork
from pgmpy.readwrite import XDSLReader

import dbnpomdp as dp
from dbnpomdp.errors import DbnPomdpWarning, InputError
from tests.network.small_diagrams import MOVES, PRIOR, SIGNAL, cpd, network_of

pytestmark = pytest.mark.filterwarnings("error::dbnpomdp.errors.DbnPomdpWarning")

FOLDER = Path(__file__).parent / "networks"
PATTERN = "{name}_{slice}"


def weld(suffix):
    return deepcopy(_weld(suffix))


@cache
def _weld(suffix):
    """pgmpy takes a second to set up its parser of BIF."""
    return DiscreteBayesianNetwork.load(str(FOLDER / f"weld.{suffix}"))


def two_slices(first, second):
    return network_of(cpd(first, PRIOR), cpd(second, MOVES, first), kind=DiscreteBayesianNetwork)


def is_the_chain(diagram, name="x"):
    return dp.infer(diagram, 2).predicted(name)[1].tolist() == pytest.approx([0.1, 0.25, 0.325])


def weld_over_three_steps():
    """The numbers of the files, written out for every slice with no help from the package."""
    calm = [[0.95, 0, 0], [0.05, 0.9, 0], [0, 0.1, 1]]
    rough = [[0.7, 0, 0], [0.25, 0.6, 0], [0.05, 0.4, 1]]
    cpds = [cpd("sea_0", [[0.7], [0.3]]), cpd("crack_0", [[1 / 3]] * 3)]
    for t in (1, 2, 3):
        cpds += [
            cpd(f"sea_{t}", [[0.8, 0.4], [0.2, 0.6]], f"sea_{t - 1}"),
            cpd(f"crack_{t}", np.hstack([calm, rough]), f"sea_{t}", f"crack_{t - 1}", cards=[2, 3]),
            cpd(f"signal_{t}", [[0.98, 0.5, 0.1], [0.02, 0.5, 0.9]], f"crack_{t}", cards=[3]),
        ]
    return network_of(*cpds, kind=DiscreteBayesianNetwork)


@pytest.mark.parametrize("suffix", ["xdsl", "net", "bif"])
def test_a_file_agrees_with_variable_elimination(suffix):
    network = weld(suffix)
    diagram = dp.from_pgmpy(network, slices=PATTERN, observations=["signal"])
    assert diagram.variables["crack"].states == ("none", "small", "large")

    one_step = VariableElimination(network).query(["crack_0"], {"signal_1": "alarm"})
    found = dp.infer(diagram, 1, evidence={("signal", 1): "alarm"}).smoothed("crack")
    assert found.loc[0].to_numpy() == pytest.approx(one_step.values)

    longer = VariableElimination(weld_over_three_steps())
    expected = longer.query(["sea_2", "crack_3"], {"signal_1": 0, "signal_3": 1})
    posterior = dp.infer(diagram, 3, evidence={("signal", 1): "quiet", ("signal", 3): "alarm"})
    found = posterior.query([("sea_state", 2), ("crack", 3)])
    assert found.values == pytest.approx(expected.values)
    assert network.get_cpds("crack_1").variable == "crack_1"


def test_a_mapping_gives_what_the_pattern_gives():
    network = weld("xdsl")
    slices = {label: (label[:-2], int(label[-1])) for label in network}
    assert dp.from_pgmpy(network, slices=slices) == dp.from_pgmpy(network, slices=PATTERN)


def test_more_than_two_slices_give_an_unrolled_diagram():
    network = weld_over_three_steps()
    diagram = dp.from_pgmpy(network, slices=PATTERN, observations=["signal"])
    expected = VariableElimination(network).query(["crack_1"], {"signal_3": 0})
    found = dp.infer(diagram, 3, evidence={("signal", 3): 0}).smoothed("crack")
    assert found.loc[1].to_numpy() == pytest.approx(expected.values)


@pytest.mark.parametrize(
    ("first", "second", "slices", "name"),
    [
        ("x", "x_1", PATTERN, "x"),
        ("x_2_0", "x_2_1", PATTERN, "x_2"),
        ("T0.x", "T1.x", "T{slice}.{name}", "x"),
        ("x [00]", "x [01]", "{name} [{slice}]", "x"),
        ("before", "after", {"after": ("x", 1), "before": ["x", 0]}, "x"),
    ],
)
def test_other_ways_to_name_nodes(first, second, slices, name):
    assert is_the_chain(dp.from_pgmpy(two_slices(first, second), slices=slices), name)


def test_slices_counted_from_1_are_renumbered_with_a_warning():
    with pytest.warns(DbnPomdpWarning, match=r"'x_1' becomes \('x', 0\)"):
        assert is_the_chain(dp.from_pgmpy(two_slices("x_1", "x_2"), slices=PATTERN))


def test_a_node_outside_the_slices_becomes_a_state_that_never_changes():
    network = network_of(
        cpd("steel", PRIOR), cpd("flaw_1", SIGNAL, "steel"), kind=DiscreteBayesianNetwork
    )
    slices = {"steel": ("steel", 0), "flaw_1": ("flaw", 1)}
    diagram = dp.from_pgmpy(network, slices=slices, observations=["flaw"])
    diagram.add_cpds(cpd(("steel", 1), np.eye(2), ("steel", 0)))
    assert dp.infer(diagram, 2, evidence={("flaw", 1): 1, ("flaw", 2): 1}).likelihood == (
        pytest.approx(0.9 * 0.1**2 + 0.1 * 0.8**2)
    )


@pytest.mark.parametrize("labels", [("x_0", "x_1"), ("x_t0", "x_t1"), ("x0", "x1"), ("x", "x_1")])
@pytest.mark.parametrize("slices", [None, "{slice}-{name}"])
def test_the_pattern_that_a_refusal_offers_works(labels, slices):
    network = two_slices(*labels)
    with pytest.raises(InputError) as refusal:
        dp.from_pgmpy(network, slices=slices)
    offered = re.search("slices='(.*)'", str(refusal.value))[1]
    assert is_the_chain(dp.from_pgmpy(network, slices=offered))


def test_a_path_or_a_reader_is_told_the_step_that_is_missing():
    path = FOLDER / "weld.xdsl"
    with pytest.raises(InputError, match=re.escape(f"read_diagram({str(path)!r})")):
        dp.from_pgmpy(path, slices=PATTERN)
    reader = XDSLReader(str(path))
    with pytest.raises(InputError, match=r"get_model\(\)"):
        dp.from_pgmpy(reader, slices=PATTERN)
    assert "crack" in dp.from_pgmpy(reader.get_model(), slices=PATTERN).variables


@pytest.mark.parametrize(
    ("labels", "slices", "message"),
    [
        (("before", "after"), None, "give a mapping with every node"),
        (("x_0", "x_1"), "{name}_t", "once each"),
        (("x_0", "x_1"), ["x_0", "x_1"], "Give a pattern"),
        (("x_0", "x_next"), PATTERN, "'x_next' does not fit"),
        (("x_0", "x_5"), PATTERN, r"\[0, 5\], which do not rise by 1"),
        (("x_0", "x_00"), PATTERN, r"would both be \('x', 0\)"),
        (("x_0", "x_1"), {"x_0": ("x", 0)}, "leaves out the node 'x_1'"),
        (("x_0", "x_1"), {"x_0": 0, "x_1": 1}, "0 is not a node"),
    ],
)
def test_bad_slices(labels, slices, message):
    with pytest.raises(InputError, match=message):
        dp.from_pgmpy(two_slices(*labels), slices=slices)
