import numpy as np
import pytest
from witness_rig import arrange, busy_network

import vessel
from vessel import LIF, Network, Population, Simulation, Synapses
from vessel.host import engine as host
from vessel.simulation.shared_layout import SharedLayout


def network():
    rule = vessel.STDP(a_plus=0.05, a_minus=0.05, w_max=4.0)
    return Network(
        {
            "cue": Population(vessel.SpikeSource([0, 1, 2], [0.0, 5.0, 29.0]), 3),
            "a": Population(LIF(), 40),
            "b": Population(LIF(bias=12.0), 40),
        },
        {
            "cued": Synapses("cue", "a", vessel.AllToAll(), weight=9.0, delay=2.0),
            "loop": Synapses("a", "a", vessel.Indegree(8), weight=2.0, delay=vessel.Uniform(1, 4)),
            "feed": Synapses("a", "b", vessel.Indegree(8), weight=3.0),
            "back": Synapses("b", "a", vessel.Indegree(8), weight=1.0, plasticity=rule),
            "gaps": vessel.GapJunctions("b", "b", vessel.Edges([0, 1], [2, 3]), weight=0.1),
        },
        {"noise": vessel.PoissonInput("a", rate=3000.0, weight=2.0)},
    )


CHANGES = {
    "rate": lambda s: s.set("noise", "rate", 4000.0),
    "bias and v": lambda s: (s.set("a", "bias", 5.0, [1, 2], at=10), s.set("b", "v", -52.0)),
    "weights of two targets": lambda s: (s.set_weights("loop", 1.5), s.set_weights("feed", 5.0)),
    "weights that need a word": lambda s: s.set_weights("feed", np.geomspace(1e-7, 30, 320)),
    "rule": lambda s: (s.set("back", "a_plus", 0.2), s.set_weights("back", 2.0)),
    "input": lambda s: s.set_input("noise", vessel.CurrentInput("a", 30.0, start=5, stop=20)),
    "times": lambda s: s.set_spike_times("cue", [1], [3.0]),
    "coupling": lambda s: (s.set_weights("gaps", 0.5), s.ablate("gaps", pre=[0])),
    "cut": lambda s: (s.ablate("loop", pre=range(20)), s.ablate("back"), s.ablate("gaps")),
    "controls": lambda s: (s.silence("a", [3]), s.set_current("b", 4.0), s.set_learning(False)),
    "closed loop": lambda s: [(s.set_current("b", np.full(40, x)), s.step(9)) for x in (1.0, 40.0)],
    "left over": lambda s: (s.fire("a", at=30), s.silence("a", at=50), s.record("a")),
}


def outcome(simulation, change):
    change(simulation)
    result = simulation.run(30)
    return simulation.output_sha256, result.n_spikes, list(result.traces)


def nothing(simulation):
    pass


def assert_as_new(layout, built, changes):
    for seed, change in enumerate(changes):
        simulation = layout.take(seed)
        assert outcome(simulation, change) == outcome(Simulation(built, seed=seed), change)
        layout.give_back(simulation)


@pytest.mark.parametrize("change", CHANGES.values(), ids=list(CHANGES))
def test_no_change_reaches_the_next_trial(change):
    built = network()
    assert_as_new(SharedLayout(built, "host"), built, [change, change, nothing])


def test_no_control_reaches_the_next_trial_of_a_network_with_dopamine():
    built = busy_network()
    assert_as_new(SharedLayout(built, "host"), built, [arrange, nothing])


def test_the_device_engine_starts_again_too():
    noise = vessel.PoissonInput("a", rate=3000.0, weight=2.0)
    built = Network({"a": Population(LIF(), 8)}, {}, {"noise": noise})
    assert_as_new(SharedLayout(built, "device"), built, [CHANGES["rate"], nothing])


def test_static_synapses_are_laid_out_once_and_again_only_for_a_new_ablation(monkeypatch):
    built, calls, bands_of = network(), [], host.bands_of
    expected = outcome(Simulation(built, seed=1), nothing)
    layout = SharedLayout(built, "host")
    monkeypatch.setattr(host, "bands_of", lambda *given: calls.append(1) or bands_of(*given))
    first, second = layout.take(0), layout.take(1)
    for seed in range(3):
        outcome(first, lambda simulation: simulation.ablate("loop", pre=range(20)))
        layout.give_back(first)
        first = layout.take(seed)
    assert outcome(second, nothing) == expected
    assert len(calls) == 1
