"""What Brian2 gives for the examples of plasticity, as data for their tests.

    python benchmarks/peers/examples/brian2_plasticity.py [NAME ...]

This writes tests/examples/data/NAME.json. Each model is built once in Brian2's C++ mode, and one
with random numbers is run several times, each time with a new seed from the system. A function
here runs its model and returns a function that measures the outcome. Brian2 counts the step of the
spike as refractory, so its refractory periods are one step longer than Vessel's.
"""

import json
import sys
import tempfile
from pathlib import Path

import brian2 as b2
import numpy as np
from brian2 import Hz, ms, second

DATA = Path(__file__).parents[3] / "tests" / "examples" / "data"
TRACES = """
w : 1
dx/dt = -x/(20*ms) : 1 (event-driven)
dy/dt = -y/(20*ms) : 1 (event-driven)
"""


def connected(source, target, model=None, *, wiring=None, **events):
    synapses = b2.Synapses(source, target, model, delay=b2.defaultclock.dt, **events)
    synapses.connect(**wiring or {})
    return synapses


def stamps(monitor):
    """The times in ms, at the end of the step as in Vessel."""
    return np.round((monitor.t + b2.defaultclock.dt) / ms, 6)


def conductance_neurons(size, v_rest, bias, tau_inh, e_inh, **options):
    equations = f"""
    dv/dt = ({v_rest + bias} - v - ge*v + gi*({e_inh} - v))/(20*ms) : 1 (unless refractory)
    dge/dt = -ge/(5*ms) : 1
    dgi/dt = -gi/({tau_inh}*ms) : 1
    """
    cells = b2.NeuronGroup(size, equations, method="rk2", reset="v = -60", **options)
    cells.v = v_rest
    return cells


def vogels_2011(size, duration):
    """The excitatory rate in Hz between the times 0, 200, 400, 1000 and `duration`."""
    cells = conductance_neurons(size, -60, 20, 10, -80, threshold="v >= -50", refractory=5.1 * ms)
    exc, inh, wiring = cells[: size * 4 // 5], cells[size * 4 // 5 :], {"p": 200 / size}
    rate = "0.001*int(t >= 199.95*ms)"
    fixed = [
        connected(exc, cells, wiring=wiring, on_pre="ge += 0.03"),
        connected(inh, inh, wiring=wiring, on_pre="gi += 0.3"),
    ]
    on_pre = f"gi += w; w = clip(w + {rate}*(y - 0.12), 0, 10); x += 1"
    on_post = f"w = clip(w + {rate}*x, 0, 10); y += 1"
    plastic = connected(inh, exc, TRACES, wiring=wiring, on_pre=on_pre, on_post=on_post)
    monitor, edges = b2.SpikeMonitor(exc), [0, 200, 400, 1000, duration]
    b2.Network(cells, fixed, plastic, monitor).run(duration * ms)
    return lambda: np.histogram(stamps(monitor), edges)[0] / np.diff(edges) * 1000 / len(exc)


def song_2000(seconds, rates):
    """The mean and the standard deviation of the weights, over their maximum."""
    cell = conductance_neurons(1, -70, 0, 5, -70, threshold="v >= -54", refractory=0.1 * ms)
    cell.run_regularly("gi += 0.05*poisson(0.2)", when="synapses")
    inputs = b2.PoissonGroup(1000, rates[0] * Hz)
    on_pre = "ge += 0.015*w; w = clip(w - 1.05*0.005*y, 0, 1); x += 1"
    on_post = "w = clip(w + 0.005*x, 0, 1); y += 1"
    plastic = connected(inputs, cell, TRACES, on_pre=on_pre, on_post=on_post)
    plastic.w = 1
    b2.Network(cell, inputs, plastic).run(seconds * second)
    return lambda: [np.mean(plastic.w[:]), np.std(plastic.w[:])]


def morrison_2007(plastic, seconds):
    """The mean and the standard deviation of the weights in pA, and the rate in Hz."""
    equations = """
    dv/dt = (0.04*current - v)/(10*ms) : 1 (unless refractory)
    dcurrent/dt = (exp(1)*rise - current)/(0.33*ms) : 1
    drise/dt = -rise/(0.33*ms) : 1
    """
    cell = b2.NeuronGroup(
        1, equations, "exact", threshold="v >= 20", reset="v = 0", refractory=0.6 * ms
    )
    exc, inh = ((9000 - plastic) * 7.7 + 9000 * 2.32) * 1e-4, 2250 * 7.7 * 1e-4
    cell.run_regularly(f"rise += 45.61*(poisson({exc}) - 5*poisson({inh}))", when="synapses")
    inputs = b2.PoissonGroup(plastic, 7.7 * Hz)
    on_pre = "rise += w; w -= 0.1*0.1057*w*y; x += 1"
    synapses = connected(inputs, cell, TRACES, on_pre=on_pre, on_post="w += 0.1*w**0.4*x; y += 1")
    synapses.w = 45.61 * np.linspace(0.1, 1.9, plastic)
    monitor = b2.SpikeMonitor(cell)
    b2.Network(cell, inputs, synapses, monitor).run(seconds * second)
    return lambda: [np.mean(synapses.w[:]), np.std(synapses.w[:]), len(monitor.t) / seconds]


def vasilaki_giugliano_2014(duration):
    """For depressing and for facilitating synapses: the weights, and each neuron's spike times."""
    equations = """
    distance = (i - (timestep(t, dt) // 50) % 10 + 15) % 10 - 5 : 1
    wave = 500 + 1000*exp(-distance**2/0.5) : 1
    dv/dt = (30*(-70.6 - v + 2*exp((v + 50.4)/2)) - a + wave + syn)/(281*ms) : 1 (unless refractory)
    da/dt = (4*(v + 70.6) - a)/(144*ms) : 1
    dsyn/dt = -syn/(5*ms) : 1
    """
    model = """
    w : 1
    dr1/dt = -r1/(16.8*ms) : 1 (event-driven)
    do1/dt = -o1/(33.7*ms) : 1 (event-driven)
    do2/dt = -o2/(114*ms) : 1 (event-driven)
    dx/dt = (1 - x)/({}*ms) : 1 (event-driven)
    du/dt = -u/({}*ms) : 1 (event-driven)
    """
    on_pre = "u += {}*(1 - u); syn += 5000*w*u*x; x -= u*x; w = clip(w - 7.1e-3*o1, 0, 1); r1 += 1"
    on_post = "w = clip(w + 6.5e-3*r1*o2, 0, 1); o1 += 1; o2 += 1"
    spiking = {"threshold": "v >= 20", "reset": "v = -70.6; a += 80.5", "refractory": 2.1 * ms}
    wiring, parts = dict(zip("ij", np.nonzero(1 - np.eye(10)), strict=True)), []
    for release, *taus in ((0.8, 900, 100), (0.1, 100, 900)):
        cells = b2.NeuronGroup(10, equations, "euler", **spiking)
        events = {"on_pre": on_pre.format(release), "on_post": on_post}
        loop = connected(cells, cells, model.format(*taus), wiring=wiring, **events)
        cells.v, loop.x, loop.w = -70.6, 1, np.random.RandomState(0).rand(90)
        parts.append((cells, loop, b2.SpikeMonitor(cells)))
    b2.Network(parts).run(duration * ms)
    return lambda: [
        {
            "weights": loop.w[:].round(5).tolist(),
            "t_ms": [stamps(monitor)[monitor.i[:] == k].tolist() for k in range(10)],
        }
        for _, loop, monitor in parts
    ]


def dopamine_neurons(trials):
    """The spikes of a neuron within 20 ms of each cue, in each half of the run, and the rate."""
    b2.defaultclock.dt = 1 * ms
    equations = "dv/dt = (0.5 - v)/(20*ms) + 0.06*xi/sqrt(ms) : 1\ndd/dt = -d/(200*ms) : 1"
    cells = b2.NeuronGroup(50, equations, "euler", threshold="v >= 1", reset="v = 0")
    cells.v = 0.5
    cues = b2.SpikeGeneratorGroup(2, [0, 1], [999, 5999] * ms, period=10 * second)
    reward = b2.SpikeGeneratorGroup(1, [0] * 3, [1999, 2009, 2019] * ms, period=10 * second)
    events = {"on_pre": "v += w; el -= 0.2*y; x += 1", "on_post": "el += 0.2*x; y += 1"}
    plastic = connected(cues, cells, TRACES + "el : 1", **events)
    plastic.run_regularly("w = clip(w + el*(d_post - 0.001), 0, 0.6); el *= exp(-0.001)")
    plastic.w = 0.15
    fixed = [
        connected(reward, cells, on_pre="v += 1"),
        connected(cells, cells, on_pre="d_post += 1e-4"),
    ]
    # A jump in voltage makes a neuron fire in the same step. So arrivals come before the threshold,
    # where they see the spikes of the step before.
    for group in (plastic, *fixed):
        group.pre.when, group.delay = "before_thresholds", 0 * ms
    monitor = b2.SpikeMonitor(cells)
    b2.Network(cells, cues, reward, plastic, fixed, monitor).run(trials * 10 * second)

    def measure():
        trial, t = np.divmod(stamps(monitor) - 1, 10_000)
        answers = [trial[(t >= onset) & (t < onset + 20)] for onset in (1000, 6000)]
        halves = [np.histogram(each, 2, (0, trials))[0] / (25 * trials) for each in answers]
        return [*np.ravel(halves), len(t) / (500 * trials)]

    return measure


def izhikevich_2007(seconds):
    """With no reward: the rate in Hz, and the mean of each weight's highest value above 1."""
    b2.defaultclock.dt = 1 * ms
    variables = "v : 1\nu : 1\narriving : 1\na : 1 (constant)\njump : 1 (constant)"
    cells = b2.NeuronGroup(1000, variables, threshold="v >= 30", reset="v = -65; u += jump")
    half = "v += 0.5*((0.04*v + 5)*v + 140 - u + current)\n"
    step = f"current = 13*(rand() - 0.5) + arriving\n{half * 2}u += a*(0.2*v - u)\narriving = 0"
    cells.run_regularly(step, when="groups")
    cells.set_states({"v": -65, "u": -13, "a": "0.02 + 0.08*int(i >= 800)"})
    cells.jump = "8 - 6*int(i >= 800)"
    model = TRACES.replace("20*ms", f"{-1 / np.log(0.95)}*ms") + "el : 1\npeak : 1"
    events = {
        "on_pre": "arriving += w; el -= 0.15/0.95*y; x = 1",
        "on_post": "el += 0.1*x; y = 1",
    }
    onto = "k for k in sample({}, size=100)"
    exc = connected(cells[:800], cells, model, wiring={"j": onto.format(1000)}, **events)
    inh = connected(cells[800:], cells, wiring={"j": onto.format(800)}, on_pre="arriving -= 1")
    exc.w = exc.peak = 1
    exc.run_regularly("w = clip(w + 0.002*el, 0, 4); el *= 0.99", dt=10 * ms)
    exc.run_regularly("peak = clip(w, peak, 4)", dt=1 * second, when="end")
    # The weights of this model are currents, so that they act in the step in which they arrive.
    for group in (exc, inh):
        group.pre.when, group.delay = "before_groups", 0 * ms
    monitor = b2.SpikeMonitor(cells)
    b2.Network(cells, exc, inh, monitor).run(seconds * second + 1 * ms)
    return lambda: [len(monitor.t) / 1000 / seconds, np.mean(exc.peak[:]) - 1]


# Each model's arguments, which are those of the example's run, and the number of runs.
CASES = {
    vogels_2011: ({"size": 1000, "duration": 2000}, 12),
    song_2000: ({"seconds": 10, "rates": [10.0]}, 12),
    morrison_2007: ({"plastic": 100, "seconds": 40}, 12),
    vasilaki_giugliano_2014: ({"duration": 1000}, 1),
    dopamine_neurons: ({"trials": 20}, 12),
    izhikevich_2007: ({"seconds": 10}, 12),
}


def figures_of(model, arguments, runs):
    b2.set_device("cpp_standalone", build_on_run=False)
    b2.device.reinit()
    b2.device.activate(build_on_run=False)
    b2.defaultclock.dt = 0.1 * ms
    measure, measures = model(**arguments), []
    with tempfile.TemporaryDirectory() as folder:
        b2.device.build(directory=folder, run=False)
        for _ in range(runs):
            b2.device.run()
            measures.append(measure())
    if runs == 1:
        return {"outcome": measures[0]}
    mean, sd = np.mean(measures, 0).round(7), np.std(measures, 0, ddof=1).round(7)
    return {"runs": runs, "mean": mean.tolist(), "sd": sd.tolist()}


if __name__ == "__main__":
    b2.prefs.devices.cpp_standalone.extra_make_args_unix = []
    for model, (arguments, runs) in CASES.items():
        if model.__name__ in sys.argv[1:] or not sys.argv[1:]:
            figures = {"brian2": b2.__version__, "arguments": arguments}
            figures |= figures_of(model, arguments, runs)
            (DATA / f"{model.__name__}.json").write_text(json.dumps(figures) + "\n")
