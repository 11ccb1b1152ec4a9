"""The COBAHH network of Brette et al. (2007), in Vessel or in Brian2's C++ standalone mode.

    python benchmarks/cobahh.py [host | device | brian2] [--duration MS]

Both take exponential Euler steps of 0.1 ms on one thread. Building and compiling are not timed.
"""

import argparse
import tempfile
import time

SIZES, CONNECTIVITY = {"exc": 3200, "inh": 800}, 0.02
# In mS/cm², for a membrane of 20,000 µm²: a weight, and the mean and sd of the initial values.
CONDUCTANCES = {"exc": (0.03, 0.2, 0.075), "inh": (0.335, 1.0, 0.6)}


def in_vessel(engine, duration):
    import vessel

    def receptor(name, tau, reversal):
        initial = vessel.Normal(*CONDUCTANCES[name][1:], 0, 100)
        return vessel.Receptor(tau=tau, reversal=reversal, initial=initial)

    model = vessel.HodgkinHuxley.preset(
        "traub_miles",
        method="exponential_euler",
        refractory=3,
        v_init=vessel.Normal(-65, 5),
        receptors={"exc": receptor("exc", 5, 0), "inh": receptor("inh", 10, -80)},
    )
    wiring = vessel.Probability(CONNECTIVITY)
    synapses = {
        f"{pre}_{post}": vessel.Synapses(pre, post, wiring, weight=CONDUCTANCES[pre][0], port=pre)
        for pre in SIZES
        for post in SIZES
    }
    network = vessel.Network({k: vessel.Population(model, n) for k, n in SIZES.items()}, synapses)
    simulation = vessel.Simulation(network, engine=engine, threads=1 if engine == "host" else None)
    simulation.advance(1)
    begin = time.process_time()
    spikes = simulation.run(duration).n_spikes
    return time.process_time() - begin, spikes


def in_brian2(duration):
    import brian2 as b2
    from peers.brian2_models import TRAUB_MILES, hodgkin_huxley

    with tempfile.TemporaryDirectory() as folder:
        b2.set_device("cpp_standalone", directory=folder)
        cells = hodgkin_huxley(TRAUB_MILES, "exponential_euler", -20, sum(SIZES.values()))
        cells.v = "-65 + 5*randn()"
        monitor = b2.SpikeMonitor(cells)
        network = b2.Network(cells, monitor)
        for name, sources in (("exc", cells[: SIZES["exc"]]), ("inh", cells[SIZES["exc"] :])):
            weight, mean, sd = CONDUCTANCES[name]
            setattr(cells, name, f"clip({mean} + {sd}*randn(), 0, 100)")
            link = b2.Synapses(sources, cells, on_pre=f"{name} += {weight}")
            link.connect(p=CONNECTIVITY)
            network.add(link)
        network.run(duration * b2.ms)
        return b2.get_device()._last_run_time, int(monitor.num_spikes)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "simulator", nargs="?", default="host", choices=("host", "device", "brian2")
    )
    parser.add_argument("--duration", type=float, default=1000, help="simulated ms")
    asked = parser.parse_args()
    seconds, spikes = (
        in_brian2(asked.duration)
        if asked.simulator == "brian2"
        else in_vessel(asked.simulator, asked.duration)
    )
    rate = spikes / sum(SIZES.values()) / asked.duration * 1000
    print(f"{seconds / asked.duration * 1000:.3f} s per simulated second, at {rate:.1f} Hz")
