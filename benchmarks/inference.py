"""Smoothing a crack's size and growth rate: ``dbnpomdp.infer`` beside pyAgrum, on one thread.

    python benchmarks/inference.py [--sizes 80] [--rates 50] [--slices 30]

Both get the same dense tables. Timed is everything from the finished model to both variables'
tables: for us, that includes the check and building the sparse joint transition.
"""

import argparse
import time

import numpy as np
import pyagrum
from pyagrum import ktbn

import dbnpomdp as dp

SIZE0, SIZE1, RATE0, RATE1, SIGNAL1 = ("size", 0), ("size", 1), ("rate", 0), ("rate", 1), ("nde", 1)


def crack_diagram(sizes, rates, slices, paths=100_000):
    """Paris' law with an exponent of 3.5, binned and counted."""
    rng = np.random.default_rng(0)
    rate = rng.lognormal(np.log(4e-3), 0.9, paths)
    left = rng.exponential(1.0, (paths, 1)) ** -0.75 - 0.75 * np.outer(rate, np.arange(slices))
    edges = np.geomspace(0.1, 20, sizes - 1)
    data = {
        "size": np.digitize(np.maximum(left, 1e-9) ** (-1 / 0.75), edges),
        "rate": np.digitize(rate, np.geomspace(1e-4, 0.2, rates - 1)),
    }
    diagram = dp.DynamicInfluenceDiagram()
    diagram.add_state("size", sizes)
    diagram.add_state("rate", rates)
    diagram.add_observation("nde", ["quiet", "found"])
    diagram.add_edges_from([(SIZE0, SIZE1), (RATE0, SIZE1)])
    diagram.fit(data, [SIZE0, RATE0, SIZE1], unseen="stay")
    missed = np.exp(-np.append(edges, 21) / 8)
    diagram.add_cpds(
        dp.SparseCPD(RATE1, rates, np.eye(rates), [RATE0], [rates]).to_tabular(),
        dp.SparseCPD(SIGNAL1, 2, [missed, 1 - missed], [SIZE1], [sizes]).to_tabular(),
    )
    return diagram


def peer_model(diagram, static_rate):
    """The same network in pyAgrum, which can also hold the rate as one node for all slices."""
    model = ktbn.KTBN(2)
    for name, variable in diagram.variables.items():
        temporal = not (static_rate and name == "rate")
        model.add(pyagrum.RangeVariable(name, name, 0, len(variable) - 1), temporal)

    def spelled(node):
        return "rate" if static_rate and node[0] == "rate" else f"{node[0]}[{node[1]}]"

    model.cpt("nde[0]").fillWith(0.5)
    for cpd in diagram.get_cpds():
        if static_rate and cpd.variable == RATE1:
            continue
        names = [spelled(node) for node in cpd.variables]
        for parent in names[1:]:
            model.addArc(parent, names[0])
        table = model.cpt(names[0])
        axes = [names.index(name) for name in reversed(table.names)]
        table.fillWith(cpd.values.transpose(axes).ravel().tolist())
    return model


def ours(diagram, slices, findings):
    evidence = {("nde", t): state for t, state in findings.items()}
    posterior = dp.infer(diagram, slices - 1, evidence=evidence)
    posterior.smoothed("rate")
    return posterior.smoothed("size").to_numpy()


def theirs(model, slices, findings):
    engine = ktbn.KTBNInference(model)
    for t, state in findings.items():
        engine.addObservation("nde", t, state)
    engine.addTarget("size")
    engine.addTarget("rate")
    engine.makeInference(slices)
    engine.posteriors("rate")
    return np.array([table.toarray() for table in engine.posteriors("size")])


def timed(repeats, function, *arguments):
    """The least processor time of some runs, and their result."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = function(*arguments)
        seconds.append(time.process_time() - start)
    return min(seconds), result


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for option, default in {"sizes": 80, "rates": 50, "slices": 30, "repeats": 5}.items():
        parser.add_argument(f"--{option}", type=int, default=default)
    options = parser.parse_args()
    pyagrum.setNumberOfThreads(1)
    diagram = crack_diagram(options.sizes, options.rates, options.slices)
    findings = dict.fromkeys(range(4, options.slices - 1, 5), 0) | {options.slices - 1: 1}

    seconds, smoothed = timed(options.repeats, ours, diagram, options.slices, findings)
    print(f"{options.sizes} x {options.rates} states, {options.slices} slices\n")
    print("| engine | seconds | times ours | largest difference |\n| --- | --- | --- | --- |")
    print(f"| dbnpomdp | {seconds:.4f} | 1 | |")
    for label, static_rate in [("rate in every slice", False), ("rate as one node", True)]:
        model = peer_model(diagram, static_rate)
        peer, found = timed(options.repeats, theirs, model, options.slices, findings)
        print(
            f"| pyAgrum {pyagrum.__version__}, {label} | {peer:.4f} | {peer / seconds:.1f} | "
            f"{np.abs(found - smoothed).max():.0e} |"
        )


if __name__ == "__main__":
    main()
