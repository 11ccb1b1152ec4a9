"""Random sessions on both engines, against a plain float64 model of the same network."""

import copy
import pickle
import shutil
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
from driving import events, start
from hypothesis import Phase, assume, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

import vessel
from vessel import CurrentInput, Population, Synapses

DT, CELLS, CUES, W_MAX, REST, RESET, HELD_STEPS = 0.5, 5, 3, 12.0, -65.0, -70.0, 4
ENGINES = ("host", "device")
SOURCES = {"feed": "cue", "loop": "cells"}
SIZES = {"cue": CUES, "cells": CELLS}
# Tables of sources by targets. Delays are in steps.
_random = np.random.default_rng(0)
DELAYS = {name: _random.integers(1, 6, (SIZES[pre], CELLS)) for name, pre in SOURCES.items()}
WEIGHTS = {
    "feed": _random.uniform(2, 8, (CUES, CELLS)),
    "loop": _random.uniform(-3, 3, (CELLS, CELLS)),
}
CELL = {"bias": np.linspace(10, 45, CELLS), "tau_m": np.full(CELLS, 9.0)}
CELL["v_threshold"] = np.full(CELLS, -52.0)
RULE = {"a_plus": 0.6, "a_minus": 0.5, "tau_plus": 8.0, "tau_minus": 12.0}
SPIKES, GATE, AMPLITUDE = [(0, 2), (1, 5), (2, 11)], (3, 9), 15.0


def pulse(amplitude, gate):
    return CurrentInput("cells", amplitude, start=gate[0] * DT, stop=gate[1] * DT, period=16 * DT)


def group(name, plasticity=None):
    pre, post = np.indices(DELAYS[name].shape).reshape(2, -1)
    values = {"weight": WEIGHTS[name].ravel(), "delay": DELAYS[name].ravel() * DT}
    return Synapses(
        SOURCES[name], "cells", vessel.Edges(pre, post), plasticity=plasticity, **values
    )


def source_arguments(spikes):
    return [neuron for neuron, _ in spikes], [step * DT for _, step in spikes]


NETWORK = vessel.Network(
    {
        "cue": Population(vessel.SpikeSource(*source_arguments(SPIKES)), CUES),
        "cells": Population(vessel.LIF(kernel="delta", **CELL), CELLS),
    },
    {"feed": group("feed", vessel.STDP(w_max=W_MAX, **RULE)), "loop": group("loop")},
    {"pulse": pulse(AMPLITUDE, GATE)},
    dt=DT,
)


def listed(name, table):
    """A table of sources by targets, in the order of the group's weights."""
    edges = NETWORK.edges(name)
    return table[edges["pre"], edges["post"]]


class Model:
    """The manual's step, with every trace decayed and every synapse visited in every step."""

    def __init__(self):
        self.step, self.due, self.closest = 0, defaultdict(list), np.inf
        self.cell, self.rule, self.weights = copy.deepcopy((CELL, RULE, WEIGHTS))
        self.spikes, self.gate, self.amplitude, self.learning = SPIKES, GATE, AMPLITUDE, True
        self.current = np.zeros(CELLS)
        self.silenced, self.forced = np.zeros((2, CELLS), bool)
        self.ablated = {name: np.zeros(each.shape, bool) for name, each in DELAYS.items()}
        self.reset()

    def reset(self):
        self.cell["v"], self.held = np.full(CELLS, REST), np.zeros(CELLS, int)
        self.pre_trace, self.post_trace = np.zeros((2, CUES, CELLS))
        self.emitted = {name: np.zeros((6, size), bool) for name, size in SIZES.items()}
        self.source_age = self.gate_age = 0

    def _learn(self, change):
        free = self.learning & ~self.ablated["feed"]
        self.weights["feed"] = np.clip(self.weights["feed"] + change * free, 0, W_MAX)

    def advance(self):
        """Take a step, and return who spiked in it and each variable at its end."""
        cell, rule = self.cell, self.rule
        self.step, self.source_age = self.step + 1, self.source_age + 1
        is_on, self.gate_age = self.gate[0] <= self.gate_age % 16 < self.gate[1], self.gate_age + 1
        current = self.current + self.amplitude * is_on
        arrived = {
            name: self.emitted[pre][DELAYS[name] - 1, np.arange(SIZES[pre])[:, None]]
            for name, pre in SOURCES.items()
        }
        jump = sum((self.weights[n] * arrived[n] * ~self.ablated[n]).sum(axis=0) for n in SOURCES)
        steady = REST + cell["bias"] + current
        free = steady + (cell["v"] - steady) * np.exp(-DT / cell["tau_m"]) + jump
        v = np.where(self.held > 0, cell["v"], free)
        self.closest = min(self.closest, abs(v - cell["v_threshold"]).min())
        crossed = v >= cell["v_threshold"]
        cell["v"] = np.where(crossed, RESET, v)
        self.held = np.where(crossed, HELD_STEPS, np.maximum(self.held - 1, 0))
        fired = {
            "cue": np.array([(cue, self.source_age) in self.spikes for cue in range(CUES)]),
            "cells": (crossed | self.forced) & ~self.silenced,
        }
        self.forced[:] = False
        for name, now in fired.items():
            self.emitted[name] = np.vstack([now, self.emitted[name][:-1]])

        self.pre_trace *= np.exp(-DT / rule["tau_plus"])
        self.post_trace *= np.exp(-DT / rule["tau_minus"])
        self._learn(-rule["a_minus"] * self.post_trace * arrived["feed"])
        self.pre_trace += arrived["feed"]
        self._learn(rule["a_plus"] * self.pre_trace * fired["cells"])
        self.post_trace += fired["cells"]
        values = {
            ("cells", "v"): cell["v"].copy(),
            ("cells", "input_current"): current,
            ("feed", "pre_trace"): listed("feed", self.pre_trace),
            **{(name, "weight"): listed(name, self.weights[name]) for name in SOURCES},
        }
        for change in self.due.pop(self.step, ()):
            change()
        return fired, values


RECORDED = [("cells", "v"), ("cells", "input_current"), ("feed", "pre_trace")]
RECORDED += [(name, "weight") for name in SOURCES]
# None is now, and a number so many steps ahead.
later = st.none() | st.integers(0, 12)
some_cells = st.lists(st.integers(0, CELLS - 1), min_size=1, max_size=3, unique=True)
fractions = st.integers(0, 97).map(lambda k: k / 97)
steps = st.integers(0, 14)


class Session(RuleBasedStateMachine):
    """Each rule acts on both simulations and on the model, and is followed by some steps."""

    def __init__(self):
        super().__init__()
        self.folder, self.model, self.recorded = Path(tempfile.mkdtemp()), Model(), {}
        self.simulations = [start(NETWORK, engine) for engine in ENGINES]
        # The device engine compiles for each set of controls and recordings, so all start here.
        for simulation in self.simulations:
            simulation.set_current("cells", 0.0)
            simulation.unsilence("cells")
            simulation.set_learning(True)
            for name in SOURCES:
                simulation.restore(name)
        for key in RECORDED:
            self.record(key, 0, 0)
        self._witness()

    def _witness(self):
        self.witnesses = [
            vessel.Witness(each, tempfile.mkdtemp(dir=self.folder)) for each in self.simulations
        ]

    def _close_and_replay(self):
        for witness in self.witnesses:
            witness.close()
        verdict = vessel.replay(self.witnesses[1].directory, threads=1)
        assert verdict.match, verdict.message
        assert verdict.output_sha256 == vessel.open_run(self.witnesses[0].directory).output_sha256

    def teardown(self):
        try:
            self._close_and_replay()
        finally:
            shutil.rmtree(self.folder)

    def _change(self, ahead, then, in_model, method, *arguments):
        at = None if ahead is None else (self.model.step + ahead) * DT
        for simulation in self.simulations:
            getattr(simulation, method)(*arguments, at=at)
        if ahead:
            self.model.due[self.model.step + ahead].append(in_model)
        else:
            in_model()
        self.run(then)

    @rule(count=st.integers(0, 60))
    def run(self, count):
        first, results = self.model.step + 1, [each.step(count) for each in self.simulations]
        expected = dict(enumerate([self.model.advance() for _ in range(count)], first))
        # So near the threshold, float32 and float64 may rightly disagree on a spike.
        assume(self.model.closest > 3e-4)
        for result in results:
            for name in SIZES:
                spikes = [(s, n) for s, x in expected.items() for n in np.flatnonzero(x[0][name])]
                assert events(result.spikes[name]) == spikes
            for key, columns in self.recorded.items() if count else ():
                values = [x[1][key][columns] for x in expected.values()]
                np.testing.assert_allclose(result.traces[key].values, values, atol=2e-3)

    @rule(
        name=st.sampled_from([*CELL, "v"]), cells=some_cells, x=fractions, ahead=later, then=steps
    )
    def set_cells(self, name, cells, x, ahead, then):
        ranges = {"bias": (0, 60), "tau_m": (3, 20), "v_threshold": (-58, -45), "v": (-75, -44)}
        value = np.interp(x, (0, 1), ranges[name])

        def change():
            self.model.cell[name][cells] = value

        self._change(ahead, then, change, "set", "cells", name, value, cells)

    @rule(name=st.sampled_from([*RULE]), x=fractions, ahead=later, then=steps)
    def set_rule(self, name, x, ahead, then):
        value = RULE[name] * (0.5 + x)
        self._change(
            ahead, then, lambda: self.model.rule.update({name: value}), "set", "feed", name, value
        )

    @rule(name=st.sampled_from([*SOURCES]), seed=st.integers(0, 99), ahead=later, then=steps)
    def set_weights(self, name, seed, ahead, then):
        bounds = (0, W_MAX) if name == "feed" else (-5, 5)
        table = np.random.default_rng(seed).uniform(*bounds, DELAYS[name].shape)

        def change():
            self.model.weights[name] = table

        self._change(ahead, then, change, "set_weights", name, listed(name, table))

    @rule(times=st.lists(st.integers(1, 20), min_size=CUES, max_size=CUES), ahead=later, then=steps)
    def set_spike_times(self, times, ahead, then):
        spikes = list(enumerate(times))

        def change():
            self.model.spikes, self.model.source_age = spikes, 0

        self._change(ahead, then, change, "set_spike_times", "cue", *source_arguments(spikes))

    @rule(x=fractions, on=st.integers(1, 6), length=st.integers(1, 8), ahead=later, then=steps)
    def set_input(self, x, on, length, ahead, then):
        gate = (on, on + length)

        def change():
            self.model.amplitude, self.model.gate, self.model.gate_age = 40 * x, gate, 0

        self._change(ahead, then, change, "set_input", "pulse", pulse(40 * x, gate))

    @rule(x=fractions, ahead=later, then=steps)
    def set_amplitude(self, x, ahead, then):
        def change():
            self.model.amplitude = 40 * x

        self._change(ahead, then, change, "set", "pulse", "amplitude", 40 * x)

    @rule(cells=some_cells, x=fractions, ahead=later, then=steps)
    def set_current(self, cells, x, ahead, then):
        value = 30 * x - 10
        self._change(
            ahead,
            then,
            lambda: self.model.current.put(cells, value),
            "set_current",
            "cells",
            value,
            cells,
        )

    @rule(
        method=st.sampled_from(["fire", "silence", "unsilence"]),
        cells=some_cells,
        ahead=later,
        then=steps,
    )
    def flag_cells(self, method, cells, ahead, then):
        flags = self.model.forced if method == "fire" else self.model.silenced
        self._change(
            ahead, then, lambda: flags.put(cells, method != "unsilence"), method, "cells", cells
        )

    @rule(
        name=st.sampled_from([*SOURCES]),
        cut=st.booleans(),
        cells=some_cells,
        ahead=later,
        then=steps,
    )
    def ablate(self, name, cut, cells, ahead, then):
        def change():
            self.model.ablated[name][:2, cells] = cut

        self._change(ahead, then, change, "ablate" if cut else "restore", name, [0, 1], cells)

    @rule(on=st.booleans(), ahead=later, then=steps)
    def set_learning(self, on, ahead, then):
        self._change(ahead, then, lambda: setattr(self.model, "learning", on), "set_learning", on)

    @rule(ahead=later, then=steps)
    def reset(self, ahead, then):
        self._change(ahead, then, self.model.reset, "reset")

    @rule(key=st.sampled_from(RECORDED), first=st.integers(0, 2), then=steps)
    def record(self, key, first, then):
        self.recorded[key] = columns = [first, first + 1, first + 2]
        for simulation in self.simulations:
            simulation.record(*key, **{"neurons" if key[0] == "cells" else "synapses": columns})
        self.run(then)

    @rule(how=st.sampled_from([copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]))
    def go_on_with_copies(self, how):
        originals, self.simulations = self.simulations, list(map(how, self.simulations))
        for original in originals:
            original.step(3)
        self._close_and_replay()
        self._witness()

    @rule()
    def resume_each_on_the_other_engine(self):
        for witness in self.witnesses:
            witness.close()
        self.witnesses = [
            vessel.Witness.reopen(witness.directory, engine=engine)
            for witness, engine in zip(self.witnesses[::-1], ENGINES, strict=True)
        ]
        self.simulations = [witness.simulation for witness in self.witnesses]

    @invariant()
    def the_engines_have_one_hash_and_the_models_values(self):
        assert len({each.output_sha256 for each in self.simulations}) == 1
        for simulation in self.simulations:
            np.testing.assert_allclose(simulation.read("cells"), self.model.cell["v"], atol=2e-3)
            for name, table in self.model.weights.items():
                np.testing.assert_allclose(simulation.weights(name), listed(name, table), atol=2e-3)


TestSession = Session.TestCase
# Shrinking would take minutes.
TestSession.settings = settings(max_examples=7, stateful_step_count=25, phases=[Phase.generate])
