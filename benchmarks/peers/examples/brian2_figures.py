"""What Brian2 gives for the examples of neurons and networks, as data for their tests.

    cd benchmarks && python -m peers.examples.brian2_figures [NAME ...]

This writes tests/examples/data/NAME.json. A network with random numbers is run several times in
Brian2's C++ mode, each time with a new seed from the system.
"""

import json
import sys
import tempfile
from pathlib import Path

import brian2 as b2
import numpy as np
from brian2 import ms
from peers import brian2_models
from peers.examples import brian2_networks, spike_measures

DATA = Path(__file__).parents[3] / "tests" / "examples" / "data"
# The arguments of each network, its duration in ms, and the number of runs.
RANDOM = {
    "brette_2007": ([{}], 400, 40),
    "wang_2002": ([{"coherence": 51.2, "onset": 500, "offset": 1500}], 2500, 20),
    "ostojic_2009": ([{"sigma": sigma, "size": 500} for sigma in (1.5, 2.2)], 600, 20),
    "rosenbaum_2014": ([{"size": 4000}], 500, 20),
    "platkiewicz_2011": ([{}], 1000, 20),
    "brody_2003": ([{}], 600, 20),
    "diesmann_1999": ([{"volley": volley} for volley in (70, 30)], 130, 20),
    "maass_2002": ([{"times": list(range(20, 500, 50))}], 500, 200),
}


def spikes_of(monitor):
    """The neurons and the times in ms, stamped with the end of the step as in Vessel."""
    return np.array(monitor.i), np.array((monitor.t + b2.defaultclock.dt) / ms)


def over_seeds(name, arguments, duration, runs):
    with tempfile.TemporaryDirectory() as folder:
        b2.set_device("cpp_standalone", build_on_run=False)
        b2.device.reinit()
        b2.device.activate(build_on_run=False)
        b2.defaultclock.dt = 0.1 * ms
        network, monitor = getattr(brian2_networks, name)(**arguments)
        network.run(duration * ms)
        b2.device.build(directory=folder, run=False)
        measures = []
        for _ in range(runs):
            b2.device.run()
            measures.append(getattr(spike_measures, name)(*spikes_of(monitor)))
    mean, sd = np.mean(measures, 0).round(4).tolist(), np.std(measures, 0, ddof=1).round(4).tolist()
    return {"arguments": arguments, "duration": duration, "runs": runs, "mean": mean, "sd": sd}


def naud_2008():
    equations = brian2_models.ADEX + "".join(f"{key} : 1\n" for key in brian2_models.ADEX_KEYS)
    cells = b2.NeuronGroup(8, equations, "euler", threshold="v > 0", reset="v = v_reset; w += b")
    values = np.transpose(list(brian2_models.PATTERNS.values()))
    cells.set_states(dict(zip(brian2_models.ADEX_KEYS, values, strict=True)))
    cells.v = "v_rest"
    steps = brian2_models.spikes(cells, 0.05, 500)["spikes"]
    return {"steps": dict(zip(brian2_models.PATTERNS, steps, strict=True))}


def hodgkin_huxley_1952():
    b2.defaultclock.dt = 0.01 * ms
    cells = brian2_models.hodgkin_huxley(brian2_models.SQUID.replace("+ 10)", ")"), "rk4", 0, 4)
    cells.v = -65 + np.array([90, 15, 7, 6])
    monitor = b2.StateMonitor(cells, "v", True, dt=0.25 * ms)
    b2.Network(cells, monitor).run(10.1 * ms)
    return {"interval": 0.25, "v": monitor.v.T[1:].round(4).tolist()}


def wang_buzsaki_1996():
    network, monitor = brian2_networks.wang_buzsaki_1996()
    network.run(300 * ms)
    neurons, times = spikes_of(monitor)
    steps = np.rint(times / 0.05).astype(int)
    return {"duration": 300, "steps": [steps[neurons == k].tolist() for k in range(100)]}


if __name__ == "__main__":
    exact = {f.__name__: f for f in (naud_2008, hodgkin_huxley_1952, wang_buzsaki_1996)}
    for name in sys.argv[1:] or [*exact, *RANDOM]:
        if name in exact:
            b2.set_device("runtime")
            figures = exact[name]()
        else:
            cases, duration, runs = RANDOM[name]
            figures = {"cases": [over_seeds(name, case, duration, runs) for case in cases]}
        (DATA / f"{name}.json").write_text(json.dumps({"brian2": b2.__version__} | figures) + "\n")
