import matplotlib
import pytest
from matplotlib import pyplot

import dbnpomdp as dp
from tests.plots.diagrams import tiger

matplotlib.use("agg")
SMALL = {"network.samples": 30_000}
BRIEF = {"check": False, "threads": 1, "time_limit": None, "max_iterations": 6}


def plan_within(gap, case):
    return case.plan(**{**BRIEF, "max_iterations": None, "gap": gap})


@pytest.fixture(autouse=True)
def closed_figures():
    pyplot.close("all")  # a docstring's example may have left some
    yield
    pyplot.close("all")


@pytest.fixture(scope="session")
def tiger_solved():
    pomdp = dp.compile_pomdp(tiger(), discount=0.95)
    return pomdp, dp.solve(pomdp, gap=1e-5, threads=1, time_limit=None)


@pytest.fixture(scope="session")
def traditional():
    return plan_within(0.25, dp.maintenance.load_case("fatigue-paper").replace(SMALL))


@pytest.fixture(scope="session")
def detailed():
    return plan_within(0.55, dp.maintenance.load_case("fatigue-detailed").replace(SMALL))


@pytest.fixture(scope="session")
def corrosion():
    """A measured size, a noticed failure and an instant repair."""
    return plan_within(0.25, dp.maintenance.load_case("corrosion").replace(SMALL))


@pytest.fixture(scope="session")
def awkward():
    """A short life, with names that markup, formulas and legends would each misread."""
    keys = dp.maintenance.load_case("fatigue").replace(SMALL).to_dict()
    keys |= {
        "name": "<i>Pont</i> d'Ærø & _co: $5 to $9</title><script>x</script>",
        "horizon": 12,
        "cost_unit": "$ <i>&$",
        "size_unit": "µm_$x$",
        "network": {"samples": 30_000, "classes": 20},
        "failure": {"cost": 5000},
        "inspections": {
            "_UT <i>$a$ & é": {
                "cost": 1,
                "pod": [{"curve": "exponential", "mean": mean} for mean in (5, 12)],
                "outcomes": ["_clear", "$1 to $2", "<i>très</i> & big"],
            }
        },
        "repairs": {"_weld $x$ & <i>ø": {"cost": 30}},
    }
    return plan_within(0.05, dp.maintenance.Case.from_dict(keys))


@pytest.fixture(scope="session")
def compared(awkward):
    return dp.maintenance.compare(awkward, quick=True)
