"""Spike times of single neurons in Brian2, for the tests of Vessel's built-in models.

    python benchmarks/peers/brian2_models.py > tests/neurons/brian2_spikes.json

The equations are in the units of Vessel's models. A spike is given as the number of the
step at whose end it is found, and an arrival likewise.
"""

import itertools
import json

import brian2 as b2
import numpy as np

b2.prefs.codegen.target = "numpy"

ADEX = """
dv/dt = (g_leak*(v_rest - v + 2*exp((v + 50)/2)) - w + bias)/c_m/ms : 1
dw/dt = (a*(v - v_rest) - w)/tau_w/ms : 1
"""
ADEX_KEYS = ("c_m", "g_leak", "v_rest", "a", "tau_w", "b", "v_reset", "bias")
PATTERNS = {
    "tonic_spiking": (200, 10, -70, 2, 30, 0, -58, 500),
    "adaptation": (200, 12, -70, 2, 300, 60, -58, 500),
    "initial_burst": (130, 18, -58, 4, 150, 120, -50, 400),
    "regular_bursting": (200, 10, -58, 2, 120, 100, -46, 210),
    "delayed_accelerating": (200, 12, -70, -10, 300, 0, -58, 300),
    "delayed_regular_bursting": (100, 10, -65, -10, 90, 30, -47, 110),
    "transient_spiking": (100, 10, -65, 10, 90, 100, -47, 180),
    "irregular_spiking": (100, 12, -60, -11, 130, 30, -48, 160),
}
GATES = "".join(f"d{x}/dt = (a_{x}*(1 - {x}) - b_{x}*{x})/ms : 1\n" for x in "mhn")
SQUID = """
dv/dt = (120*m**3*h*(50 - v) + 36*n**4*(-77 - v) + 0.3*(-54.387 - v) + 10)/ms : 1
a_m = 0.1*(v + 40)/(1 - exp(-(v + 40)/10)) : 1
b_m = 4*exp(-(v + 65)/18) : 1
a_h = 0.07*exp(-(v + 65)/20) : 1
b_h = 1/(1 + exp(-(v + 35)/10)) : 1
a_n = 0.01*(v + 55)/(1 - exp(-(v + 55)/10)) : 1
b_n = 0.125*exp(-(v + 65)/80) : 1
"""
TRAUB_MILES = """
dv/dt = (100*m**3*h*(50 - v) + 30*n**4*(-90 - v) + 0.05*(-60 - v) - exc*v + inh*(-80 - v))/ms : 1
dexc/dt = -exc/(5*ms) : 1
dinh/dt = -inh/(10*ms) : 1
a_m = 0.32*(-50 - v)/(exp((-50 - v)/4) - 1) : 1
b_m = 0.28*(v + 23)/(exp((v + 23)/5) - 1) : 1
a_h = 0.128*exp((-46 - v)/18) : 1
b_h = 4/(1 + exp((-23 - v)/5)) : 1
a_n = 0.032*(-48 - v)/(exp((-48 - v)/5) - 1) : 1
b_n = 0.5*exp((-53 - v)/40) : 1
"""
# NMDA is a difference of exponentials here, scaled to peak at its weight.
RECEPTORS = """
dv/dt = (25*(-70 - v) - (ampa + nmda)*v + gaba*(-70 - v))/(500*ms) : 1 (unless refractory)
nmda = (slow - quick)/peak/(1 + exp(-0.062*v)/3.57) : 1
dampa/dt = -ampa/(2*ms) : 1
dgaba/dt = -gaba/(5*ms) : 1
dslow/dt = -slow/(100*ms) : 1
dquick/dt = -quick/(2*ms) : 1
"""
ADAPTIVE = """
dv/dt = (-65 - v + 30)/(20*ms) : 1 (unless refractory)
dtheta/dt = (0.3*clip(v + 60, 0, inf) - theta)/(100*ms) : 1
"""


def spikes(group, dt, duration, arrivals=None, actions=None):
    """For each neuron, the steps of its spikes. `arrivals` has a weight and steps for each port."""
    b2.defaultclock.dt = dt * b2.ms
    monitor = b2.SpikeMonitor(group)
    network = b2.Network(group, monitor)
    for port, (weight, steps) in (arrivals or {}).items():
        source = b2.SpikeGeneratorGroup(1, [0] * len(steps), (np.array(steps) - 1) * dt * b2.ms)
        action = (actions or {}).get(port, f"{port} += W").replace("W", str(weight))
        link = b2.Synapses(source, group, on_pre=action)
        link.connect()
        network.add(source, link)
    network.run(duration * b2.ms)
    trains = monitor.spike_trains().values()
    steps = [[round(float(t / b2.ms) / dt) + 1 for t in train] for train in trains]
    return {"dt": dt, "duration": duration, "arrivals": arrivals or {}, "spikes": steps}


def trains(seed, steps, **ports):
    rng = np.random.default_rng(seed)
    return {
        port: (weight, sorted((2 + rng.choice(steps - 2, count, replace=False)).tolist()))
        for port, (weight, count) in ports.items()
    }


def adex(scale):
    equations = ADEX + "".join(f"{key} : 1 (constant)\n" for key in ADEX_KEYS)
    reset = "v = v_reset; w += b"
    group = b2.NeuronGroup(len(PATTERNS), equations, "euler", threshold="v > 0", reset=reset)
    for key, values in zip(ADEX_KEYS, zip(*PATTERNS.values(), strict=True), strict=True):
        setattr(group, key, values)
    group.v = "v_rest"
    group.bias *= scale
    return spikes(group, 0.1, 600) | {"presets": list(PATTERNS)}


def stable_spikes(*runs):
    """For each neuron, how many of its first spikes are the same in all the runs."""
    neurons = zip(*(run["spikes"] for run in runs), strict=True)
    agree = ((len(set(steps)) == 1 for steps in zip(*trains, strict=False)) for trains in neurons)
    return [sum(itertools.takewhile(bool, each)) for each in agree]


def hodgkin_huxley(equations, method, level, size=1):
    above = f"v > {level}"
    group = b2.NeuronGroup(size, equations + GATES, method, threshold=above, refractory=above)
    group.v = -65
    for gate in "mhn":
        setattr(group, gate, f"a_{gate}/(a_{gate} + b_{gate})")
    return group


def integrate_and_fire(equations, v, threshold, reset, **constants):
    # Brian2 counts the step of the spike as refractory, so its 2.1 ms are Vessel's 2.
    options = {"threshold": threshold, "reset": reset, "refractory": 2.1 * b2.ms}
    group = b2.NeuronGroup(1, equations, "rk4", namespace=constants, **options)
    group.v = v
    return group


def main():
    cases = {"adex": adex(1)}
    cases["adex"]["stable"] = stable_spikes(cases["adex"], adex(1 - 1e-5), adex(1 + 1e-5))
    for ours, theirs in (
        ("euler",) * 2,
        ("midpoint", "rk2"),
        ("rk4",) * 2,
        ("exponential_euler",) * 2,
    ):
        cases[f"squid_{ours}"] = spikes(hodgkin_huxley(SQUID, theirs, 0), 0.02, 100)
    cell = hodgkin_huxley(TRAUB_MILES, "exponential_euler", -20)
    cases["traub_miles"] = spikes(cell, 0.1, 300, trains(0, 3000, exc=(0.03, 150), inh=(0.335, 8)))
    t = np.linspace(0, 20, 200_001)
    peak = (np.exp(-t / 100) - np.exp(-t / 2)).max()
    cell = integrate_and_fire(RECEPTORS, -70, "v > -50", "v = -55", peak=peak)
    arrivals = trains(1, 3000, ampa=(5.0, 300), gaba=(10.0, 40), nmda=(4.0, 60))
    cases["receptor_lif"] = spikes(cell, 0.1, 300, arrivals, {"nmda": "slow += W; quick += W"})
    cell = integrate_and_fire(ADAPTIVE, -65, "v > -50 + theta", "v = -70; theta += 2")
    cases["adaptive_lif"] = spikes(cell, 0.1, 400)
    lines = [f' "{name}": {json.dumps(case)}' for name, case in cases.items()]
    print(f'{{\n "brian2": "{b2.__version__}",', ",\n".join(lines), "}", sep="\n")


if __name__ == "__main__":
    main()
