import math

import numpy as np
import pytest
from driving import Meter, events, start

import vessel
from vessel import LIF, InputError, Network, Population, Simulation, SpikeSource, Synapses

STDP = vessel.STDP(a_plus=0.1, a_minus=0.05, w_max=4.0)


def metered(weight, plasticity=None, delay=3.0, **inputs):
    link = Synapses("cue", "meter", vessel.OneToOne(), weight=weight, delay=delay)
    link = Synapses(**{**vars(link), "plasticity": plasticity})
    parts = {"cue": Population(SpikeSource(), 3), "meter": Population(Meter(), 3)}
    return Network(parts, {"link": link}, inputs, dt=1.0)


def delivered(simulation):
    simulation.fire("cue")
    simulation.step(4)
    return simulation.read("meter").tolist()


def test_a_parameter_and_a_variable_take_effect_at_their_time_and_for_their_neurons(engine):
    cells = Population(LIF(tau_m=10.0, bias=np.zeros(3)), ids=["a", "b", "c"])
    simulation = start(Network({"cells": cells}), engine)
    simulation.record("cells")
    simulation.set_current("cells", 2.0, ["c"])
    simulation.set("cells", "bias", 10.0, neurons=["b"], at=5)
    simulation.set("cells", "v", [-55.0, -60.0], neurons=["c", "a"], at=5)
    v = simulation.run(15).voltages["cells"].values
    left = math.exp(-1)
    assert v[49, :2].tolist() == [-65, -65]
    assert v[-1] == pytest.approx([-65 + 5 * left, -55 - 10 * left, -63 + 8 * left], abs=1e-3)
    simulation.reset()
    assert simulation.read("cells").tolist() == [-65] * 3
    assert simulation.network.populations["cells"].model.bias.tolist() == [0, 10, 0]


def test_a_set_parameter_gives_the_bits_of_a_network_that_was_built_with_it():
    def build(tau_m, rate):
        drive = {"drive": vessel.PoissonInput("cells", rate, 2.0)}
        return Network({"cells": Population(LIF(tau_m=tau_m), 70)}, inputs=drive)

    edited, built = start(build(15.0, 10.0), "host"), start(build(7.0, 90_000.0), "host")
    edited.set("cells", "tau_m", 7.0)
    edited.set("drive", "rate", 90_000.0)
    assert edited.run(20).n_spikes == built.run(20).n_spikes > 0
    assert edited.output_sha256 == built.output_sha256


@pytest.mark.parametrize("rule", [None, STDP], ids=["static", "plastic"])
def test_spikes_on_their_way_deliver_the_weights_that_are_set(engine, rule):
    simulation = start(metered([1.0, 1.0, 1.0], rule, delay=[3.0, 2.0, 3.0]), engine)
    simulation.record("meter")
    simulation.fire("cue")
    simulation.set_weights("link", [0.5, 2.0, 3.0], at=2)
    assert simulation.run(5).voltages["meter"].values.sum(axis=0).tolist() == [0.5, 2, 3]
    assert simulation.weights("link").tolist() == [0.5, 2, 3]


@pytest.mark.parametrize("weights", [[1e-7, 1e3, 1.0], [1e9, 3e9, 2e9], [3e-9, 1e-9, 2e-9]])
def test_static_weights_of_any_size_are_delivered_as_they_are_reported(weights):
    simulation = start(metered(1.0), "host")
    simulation.set_weights("link", weights)
    assert delivered(simulation) == pytest.approx(weights, rel=2**-16)


def test_plastic_weights_that_are_set_far_below_their_start_are_delivered():
    rule = vessel.STDP(a_plus=100.0, a_minus=0.0, w_max=1e7)
    simulation = start(metered(1e6, rule), "host")
    simulation.set_weights("link", [0.001, 0.002, 0.003])
    assert delivered(simulation) == pytest.approx([0.001, 0.002, 0.003], rel=1e-4)


def test_the_weights_of_short_term_plasticity_and_of_hyperedges_can_be_set():
    simulation = start(metered(1.0, vessel.TsodyksMarkram(release=0.5)), "host")
    simulation.set_weights("link", [2.0, 4.0, 6.0])
    simulation.reset()
    assert delivered(simulation) == [1, 2, 3]
    edges = vessel.Hyperedges("cue", "meter", [[0, 1], [2]], [[0], [1, 2]], weight=1.0, delay=3.0)
    simulation = start(Network(metered(1.0).populations, {"edges": edges}, dt=1.0), "host")
    simulation.set_weights("edges", [3.0, 5.0])
    assert delivered(simulation) == [6, 5, 5]


def test_a_rules_new_time_constant_does_not_act_back_to_the_last_spike():
    simulation = start(metered(1.0, STDP), "host")
    delivered(simulation)
    simulation.run(20)
    simulation.set("link", "tau_plus", 5.0)
    simulation.run(10)
    assert simulation.read("link", "pre_trace") == pytest.approx([math.exp(-1 - 2)] * 3, rel=1e-5)


def test_a_set_eligibility_has_no_part_in_earlier_dopamine():
    dopamine = vessel.Dopamine(tau=2.0, interval=100.0)
    rule = vessel.RewardSTDP(a_plus=1.0, a_minus=0.0, w_max=9.0, dopamine=dopamine)
    simulation = start(metered(1.0, rule), "host")
    simulation.reward(1.0)
    simulation.set("link", "eligibility", [0.0, 1.0, 2.0], at=50)
    simulation.run(100)
    assert simulation.weights("link") == pytest.approx([1, 1, 1], abs=1e-5)
    simulation.reward(1.0)
    simulation.run(100)
    gained = np.array([0, 1, 2]) * math.exp(-51 / 1000) * 1000 / 1002
    assert simulation.weights("link") == pytest.approx(1 + gained, rel=1e-4)


def test_new_spike_times_count_from_the_change_and_from_each_reset(engine):
    source = Population(SpikeSource([0, 1, 1], [2, 4, 12]), 2)
    simulation = start(Network({"cue": source}, dt=1.0), engine)
    simulation.set_spike_times("cue", [1, 0, 0], [1, 3, 30], at=10)
    simulation.reset(at=20)
    expected = [(2, 0), (4, 1), (11, 1), (13, 0), (21, 1), (23, 0), (50, 0)]
    assert events(simulation.run(60).spikes["cue"]) == expected


def test_a_new_input_starts_its_schedule_at_the_change(engine):
    simulation = start(metered(1.0, pulse=vessel.CurrentInput("meter", 1.0)), engine)
    simulation.record("meter", "current", neurons=[0, 2])
    table = vessel.CurrentInput("meter", [5.0, 7.0], times=[1, 3], neurons=[2], stop=4)
    simulation.set("pulse", "amplitude", 2.0, at=1)
    simulation.set_input("pulse", table, at=2)
    values = simulation.run(8).traces["meter", "current"].values
    assert values.T.tolist() == [[1, 2, 0, 0, 0, 0, 0, 0], [1, 2, 0, 5, 5, 7, 0, 0]]


def test_an_inputs_list_has_a_value_for_each_neuron_that_it_reaches():
    pulse = vessel.CurrentInput("meter", 1.0, neurons=[0, 2])
    simulation = start(metered(1.0, pulse=pulse), "host")
    simulation.set("pulse", "amplitude", [3.0, 4.0])
    simulation.step()
    assert simulation.read("meter", "current").tolist() == [3, 0, 4]
    with pytest.raises(InputError, match="doesn't reach neuron 1"):
        simulation.set("pulse", "amplitude", 1.0, neurons=[1])


def test_a_distribution_is_drawn_anew_at_each_time():
    simulation, drawn = start(Network({"cells": Population(LIF(), 500)}), "host"), []
    for _ in range(2):
        simulation.set("cells", "v", vessel.Uniform(-64, -60))
        drawn.append(simulation.read("cells"))
        simulation.step()
    assert np.mean(drawn) == pytest.approx(-62, abs=0.15)
    assert abs(np.corrcoef(drawn)[0, 1]) < 0.15


def test_a_fixed_point_voltage_is_set_as_it_is_read():
    simulation = start(Network({"cells": Population(vessel.FixedPointIF(), 2)}), "host")
    simulation.set("cells", "v", [0.25, -0.5])
    assert simulation.read("cells").tolist() == [0.25, -0.5]


def test_a_sleeping_neuron_wakes_when_it_is_set():
    simulation = start(Network({"cells": Population(LIF(), 200)}), "host")
    simulation.run(100)
    simulation.set("cells", "v", -40.0, neurons=[3])
    simulation.set("cells", "v_threshold", -66.0, neurons=[150], at=200)
    fired = simulation.run(100.5).spikes["cells"]
    assert events(fired) == [(1001, 3), (2001, 150)]


@pytest.mark.parametrize("at", [None, 5.0])
@pytest.mark.parametrize(
    ("name", "field", "value", "message"),
    [
        ("cells", "tau_m", -1.0, "tau_m must be positive"),
        ("cells", "v_reset", -40.0, "below v_threshold"),
        ("cells", "taum", 1.0, "did you mean 'tau_m'"),
        ("cells", "v", [1.0, 2.0], "one value or 3"),
        ("cells", "v", math.nan, "finite"),
        ("cells", "g_exc", -1.0, "zero or more"),
        ("cells", "countdown", 1.5, "int32 can hold"),
        ("cell", "v", 0.0, "did you mean 'cells'"),
        ("cue", "wait", 1, "set_spike_times"),
        ("feed", "weight", 5.0, "between the rule's"),
        ("feed", "w_max", 0.5, "between the rule's"),
        ("fixed", "weight", -1.0, "must not be negative"),
        ("drive", "rate", -1.0, "zero or more"),
    ],
)
def test_a_bad_value_is_refused_at_once_and_changes_nothing(name, field, value, message, at):
    parts = {"cue": Population(SpikeSource(), 3), "cells": Population(vessel.ConductanceLIF(), 3)}
    groups = {
        "feed": Synapses("cue", "cells", vessel.OneToOne(), weight=1.0, plasticity=STDP),
        "fixed": Synapses("cue", "cells", vessel.OneToOne(), weight=1.0),
    }
    network = Network(parts, groups, {"drive": vessel.PoissonInput("cells", 900.0, 0.5)})
    simulation, untouched = start(network, "host"), start(network, "host")
    with pytest.raises(InputError, match=message):
        simulation.set(name, field, value, at=at)
    assert simulation.run(20).n_spikes == untouched.run(20).n_spikes
    assert simulation.output_sha256 == untouched.output_sha256


def test_a_scheduled_value_is_checked_against_those_scheduled_before_it():
    simulation = start(Network({"cells": Population(LIF(), 1)}), "host")
    simulation.set("cells", "v_reset", -90.0, at=1)
    simulation.set("cells", "v_threshold", -80.0, at=2)
    with pytest.raises(InputError, match="below v_threshold"):
        simulation.set("cells", "v_threshold", -80.0, at=0.5)
    assert simulation.run(2.1).spikes["cells"].t_ms.tolist() == [2.1]


def test_a_spike_at_the_time_of_the_change_and_another_target_are_refused():
    simulation = start(metered(1.0, pulse=vessel.CurrentInput("meter", 1.0)), "host")
    with pytest.raises(InputError, match="the earliest is one step"):
        simulation.set_spike_times("cue", [0], [0.0])
    with pytest.raises(InputError, match="only a SpikeSource"):
        simulation.set_spike_times("meter", [0], [1.0])
    other = Network(
        {"a": Population(LIF(), 1), "b": Population(LIF(), 1)},
        None,
        {"i": vessel.CurrentInput("a", 1.0)},
    )
    with pytest.raises(InputError, match="target must stay 'a'"):
        start(other, "host").set_input("i", vessel.CurrentInput("b", 1.0))


def test_a_weight_that_changes_sign_is_said_to_keep_its_port():
    simulation = start(metered(1.0), "host")
    with pytest.warns(vessel.VesselWarning, match="1 weights have changed sign"):
        simulation.set_weights("link", [1.0, -2.0, 0.0])
    assert delivered(simulation) == [1, -2, 0]


def test_the_network_of_a_simulation_cannot_be_changed_behind_its_back():
    import equinox as eqx

    given = np.ones(3, np.float32)
    simulation = start(
        eqx.tree_at(lambda n: n.synapses["link"].weight, metered(1.0), given), "host"
    )
    given[:] = 7
    assert simulation.weights("link").tolist() == delivered(simulation) == [1, 1, 1]
    with pytest.raises(InputError, match="cannot be replaced"):
        simulation.network = metered(2.0)
    with pytest.raises(InputError, match="cannot be changed in place"):
        simulation.network.synapses.update(metered(2.0).synapses)


def test_edits_and_their_recordings_give_the_hosts_bits_on_shards():
    rule = vessel.RewardSTDP(a_plus=0.2, a_minus=0.1, w_max=4.0)
    weight, delay = vessel.Uniform(1, 2), vessel.Uniform(0.5, 1)
    network = Network(
        {"cells": Population(LIF(bias=vessel.Uniform(18, 30)), 90)},
        {
            "plastic": Synapses("cells", "cells", vessel.Indegree(4), weight=1.0, plasticity=rule),
            "static": Synapses("cells", "cells", vessel.Indegree(4), weight=weight, delay=delay),
        },
        {"noise": vessel.NoiseInput("cells", sd=5.0)},
    )
    runs = []
    for simulation in (Simulation(network, threads=3), Simulation(network, devices=2)):
        simulation.record("plastic", "eligibility", pre=range(0, 90, 7), interval=2)
        simulation.record("plastic", "dopamine", neurons=[1, 80], interval=2)
        simulation.record("cells", "input_current", neurons=[0, 89], interval=2)
        simulation.reward(0.0)
        simulation.set("cells", "bias", 40.0, neurons=[2, 70], at=10)
        simulation.set("cells", "v", -52.0, neurons=[5, 85], at=10)
        simulation.set("noise", "sd", 9.0, at=10)
        simulation.set_weights("static", vessel.Uniform(1, 3), at=20)
        simulation.set_weights("plastic", vessel.Uniform(1, 3), at=20)
        simulation.reward(1.0, at=25)
        traces = simulation.run(40).traces
        assert all(np.ptp(trace.values) for trace in traces.values())
        runs.append((simulation.output_sha256, [t.values.tolist() for t in traces.values()]))
    assert runs[0] == runs[1]
