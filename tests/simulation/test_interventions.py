import functools

import numpy as np
import pytest
from driving import events, start

import vessel
from vessel import Edges, InputError, Network, Population, Synapses

N = 70
RANDOM = np.random.default_rng(0)
PRE, POST, WEIGHT, DELAY = RANDOM.integers([0, 0, -4, 1], [N, N, 5, 30], (1200, 4)).T
BIAS = RANDOM.integers(0, 3, N)


@functools.cache
def network():
    """Counters of whole numbers with no leak, which a plain loop follows exactly."""
    cells = Population(vessel.FixedPointIF(v_threshold=20, bias=BIAS), N)
    loop = Synapses("cells", "cells", Edges(PRE, POST), weight=WEIGHT, delay=DELAY)
    return Network({"cells": cells}, {"loop": loop}, dt=1.0)


def by_brute_force(script, steps):
    v, current, emitted = np.zeros(N), np.zeros(N), np.zeros((steps + 1, N), bool)
    silent, cut, since = np.zeros(N, bool), np.zeros(len(PRE), bool), 0
    for step in range(steps):
        forced = np.zeros(N, bool)
        for action, arguments in script.get(step, []):
            if action == "set_current":
                current[arguments[2]] = arguments[1]
            elif action == "fire":
                forced[arguments[1]] = True
            elif action in ("silence", "unsilence"):
                silent[arguments[1]] = action == "silence"
            elif action in ("ablate", "restore"):
                cut[np.isin(PRE, arguments[1]) & np.isin(POST, arguments[2])] = action == "ablate"
            else:
                v[:], since = 0, step
        sent = step + 1 - DELAY
        arriving = (sent > since) & emitted[np.maximum(sent, 0), PRE] & ~cut
        v += BIAS + current + np.bincount(POST, WEIGHT * arriving, N)
        emitted[step + 1] = ((v >= 20) | forced) & ~silent
        v[v >= 20] = 0
    return list(map(tuple, np.argwhere(emitted))), v


def random_script(seed, steps):
    random, script = np.random.default_rng(seed), {}
    actions = ["set_current", "fire", "silence", "unsilence", "ablate", "restore"]
    for action in [*actions * 5, "reset"]:
        some, others = (random.permutation(N)[:size] for size in (20, 50))
        arguments = {
            "set_current": ("cells", random.integers(-1, 4, 20), some),
            "ablate": ("loop", some, others),
            "restore": ("loop", some, others),
            "reset": (),
        }.get(action, ("cells", some))
        script.setdefault(int(random.integers(steps)), []).append((action, arguments))
    # Each kind of control is there from the start, so that the device compiles once.
    first = [("set_current", ("cells", 1, [0])), ("fire", ("cells", [1]))]
    first += [("silence", ("cells", [2])), ("ablate", ("loop", PRE[:1], POST[:1]))]
    return script | {0: first}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("when", ["now", "ahead"])
def test_any_sequence_of_interventions_acts_as_in_a_plain_loop(engine, when, seed):
    script, simulation, parts = random_script(seed, 300), start(network(), engine), []
    for step, actions in sorted(script.items()):
        if when == "now":
            parts.append(simulation.run(step - simulation.t_ms))
        for action, arguments in actions:
            getattr(simulation, action)(*arguments, at=None if when == "now" else step)
    parts.append(simulation.run(300 - simulation.t_ms))
    spikes, v = by_brute_force(script, 300)
    assert spikes != by_brute_force({}, 300)[0]
    assert events(vessel.Result.join(parts).spikes["cells"]) == spikes
    assert np.array_equal(simulation.read("cells"), v)


def test_a_synapse_is_read_on_arrival_and_a_silenced_neurons_spikes_still_arrive(engine):
    cells = Population(vessel.FixedPointIF(v_threshold=99), 3)
    synapses = {
        "plain": Synapses("cells", "cells", Edges([0, 0, 0], [0, 1, 2]), weight=1, delay=10),
        "hyper": vessel.Hyperedges("cells", "cells", [[0]], [[0, 1, 2]], weight=10, delay=12),
    }
    simulation = start(Network({"cells": cells}, synapses, dt=1.0), engine)
    simulation.fire("cells", [0])
    simulation.silence("cells", [1])
    simulation.silence("cells", at=1)
    simulation.ablate("plain", post=[1])
    simulation.ablate("hyper")
    simulation.restore("plain", post=[1], at=10)
    simulation.ablate("plain", post=[2], at=10)
    simulation.run(20)
    assert simulation.read("cells").tolist() == [1, 1, 0]
    with pytest.raises(InputError, match="chosen all together"):
        simulation.ablate("hyper", pre=[0])
    with pytest.raises(InputError, match="no synapse between"):
        simulation.ablate("plain", pre=[1])


def test_resetting_one_simulation_leaves_another_of_the_same_network_alone():
    one, other = start(network(), "host"), start(network(), "host")
    first, early = one.run(100), other.run(100)
    one.reset()
    again = [(step - 100, cell) for step, cell in events(one.run(100).spikes["cells"])]
    assert again == events(first.spikes["cells"])
    whole = vessel.Result.join([early, other.run(100)])
    assert events(whole.spikes["cells"]) == by_brute_force({}, 200)[0]


def test_the_text_off_does_not_turn_learning_on():
    simulation = start(Network({"cell": Population(vessel.LIF(), 1)}), "host")
    with pytest.raises(InputError, match="True or False"):
        simulation.set_learning("off")


def test_each_reset_starts_from_the_parameters_of_that_time():
    cells = vessel.Population(vessel.LIF(v_rest=-65.0), 2)
    simulation = start(vessel.Network({"cells": cells}), "host")
    for rest in (-60.0, -62.0):
        simulation.set("cells", "v_rest", rest)
        for _ in range(2):
            simulation.set("cells", "v", -55.0)
            simulation.reset()
            assert simulation.read("cells").tolist() == [rest] * 2


@pytest.mark.parametrize(
    "call",
    [
        lambda s: s.read(["cells"]),
        lambda s: s.record(["cells"]),
        lambda s: s.set("cells", ["v"], 1.0),
        lambda s: s.set_input(["drive"], None),
        lambda s: s.reward(1.0, ["loop"]),
        lambda s: vessel.cluster_rates(s.run(1), ["cells"], [0, 0]),
    ],
)
def test_a_list_in_place_of_one_name_is_refused(call):
    simulation = start(vessel.Network({"cells": vessel.Population(vessel.LIF(), 2)}), "host")
    with pytest.raises(vessel.InputError, match=r"unknown .* \['"):
        call(simulation)
