"""Stored runs in which parameters and weights are set, and synapses are recorded."""

from dataclasses import dataclass
from functools import cache

import equinox as eqx
import numpy as np
import pyarrow.parquet as pq
import pytest
from driving import command, events, start
from witness_rig import NAMES, busy_network, forge, rewrite, write_experiment

import vessel
from vessel import InputError, Witness, open_run, replay
from vessel.cli.plot import draw_run
from vessel.engine import Probe
from vessel.inputs.base import Input, Signal
from vessel.runs import logs
from vessel.runs.manifest import read_manifest
from vessel.runs.voltages import write_segment
from vessel.simulation.simulation import timeline_of

BRAKE = -np.linspace(1e-7, 4, 111, dtype=np.float32)
TABLES = """
[set.weaken]
synapses = "loop"
at = 100
values = { weight = 0.5 }

[record.learning]
synapses = "loop"
pre = [3]
interval = 10
"""
RECORDED = {
    ("loop", "weight"): {"synapses": [3, 50, 200], "interval": 5.0},
    ("loop", "eligibility"): {"post": NAMES[:2], "interval": 2.0},
    ("loop", "dopamine"): {"neurons": NAMES[4:6]},
    ("brake", "weight"): {"synapses": [0, 110], "interval": 10.0},
    ("cells", "input_current"): {"neurons": NAMES[:3]},
}


def edited():
    """A simulation with an edit behind it, and one of each kind ahead of it."""
    simulation = start(busy_network(), "host")
    for key, options in RECORDED.items():
        simulation.record(*key, **options)
    simulation.set("cells", "tau_m", 12.0)
    simulation.set("cells", "bias", [30.0, 0.0], NAMES[:2], at=10)
    simulation.set("cells", "v", vessel.Uniform(-65, -55), at=15)
    simulation.set_weights("brake", BRAKE, at=20)
    simulation.reward(1.0, at=25)
    simulation.set("loop", "w_max", 9.0, at=30)
    simulation.set_weights("loop", 8.0, at=35)
    simulation.set_weights("bus", 5.0, at=45)
    simulation.set_spike_times("beat", [0, 1], [2.0, 22.0], at=50)
    simulation.set_input("noise", vessel.PoissonInput("cells", 300.0, 2.0, start=1), at=55)
    simulation.reset(at=70)
    simulation.set("cells", "bias", 40.0, NAMES[7], at=90)
    return simulation


@cache
def unbroken():
    simulation = edited()
    return simulation.run(100), simulation


def stored(directory, until=100, **options):
    simulation = edited()
    with Witness(simulation, directory, duration=100, **options):
        simulation.advance(until)
    return directory


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return open_run(stored(tmp_path_factory.mktemp("edits"), checkpoint_every=60, tiered=True))


def test_edits_are_logged_with_their_values_and_replay(run):
    edits = [each for each in run.interventions() if each.kind == "set"]
    assert [each.step // 2 for each in edits] == [10, 15, 20, 30, 35, 45, 50, 55, 90]
    bias = edits[0].value
    assert (bias.field, bias.positions.tolist(), bias.values.tolist()) == ("bias", [0, 1], [30, 0])
    verdict = replay(run.directory)
    assert verdict.match and verdict.output_sha256 == unbroken()[1].output_sha256


@pytest.mark.parametrize("until", [0, 20, 40, 60])
def test_a_resumed_run_has_its_earlier_and_its_scheduled_edits(tmp_path, until):
    with pytest.warns(vessel.VesselWarning, match="unfinished"):
        open_run(stored(tmp_path, until))
    resumed = vessel.resume(tmp_path)
    assert resumed.output_sha256 == unbroken()[1].output_sha256
    for key, trace in unbroken()[0].traces.items():
        assert np.array_equal(resumed.trace(*key).values, trace.values)
    assert replay(tmp_path).match


def test_the_network_the_state_and_the_weights_are_those_at_the_end(run):
    assert np.array_equal(run.weights("brake"), BRAKE) and run.weights("bus").tolist() == [5]
    assert np.array_equal(run.weights("loop"), unbroken()[1].weights("loop"))
    networks = (run.initial_network, run.network)
    assert [each.synapses["loop"].plasticity.w_max for each in networks] == [4, 9]
    assert run.network.words != run.initial_network.words
    original, again = edited(), start(run.network, "host", state=run.state)
    original.advance(100)
    assert events(again.run(30).spikes["cells"]) == events(original.run(30).spikes["cells"])
    table = pq.read_table(run.directory / "weights.parquet").to_pydict()
    assert table["group"] == ["brake"] * 111 + ["loop"] * 222
    assert table["weight"] == [*BRAKE, *run.weights("loop")]


def test_recordings_of_synapses_read_back_exactly_with_their_labels(run):
    chunks = vessel.Result.join(list(run.chunks(traces=True)))
    assert run.recorded == list(RECORDED)
    for key, trace in unbroken()[0].traces.items():
        for read in (run.trace(*key), chunks.traces[key]):
            assert read.neuron_ids.tolist() == trace.neuron_ids.tolist()
            assert np.array_equal(read.steps, trace.steps)
            assert np.array_equal(read.values, trace.values)
    window = run.trace("brake", "weight", start=20, stop=40, synapses=110)
    assert (window.t_ms.tolist(), window.values.tolist()) == ([30, 40], [[-4], [-4]])
    assert run.trace("loop", "dopamine", neurons=NAMES[5]).neuron_ids.tolist() == [NAMES[5]]


@pytest.mark.parametrize(
    ("key", "options", "message"),
    [
        (("loop", "weight"), {"synapses": [4]}, "not recorded for the synapse 4"),
        (("loop", "weight"), {"synapses": [3.5]}, "must be positions"),
        (("loop", "weight"), {"neurons": NAMES[0]}, "belongs to synapses"),
        (("loop", "dopamine"), {"synapses": [0]}, "belongs to neurons"),
        (("lop", "weight"), {}, "did you mean 'loop'"),
    ],
)
def test_a_choice_that_does_not_fit_a_recording_is_refused(run, key, options, message):
    with pytest.raises(InputError, match=message):
        run.trace(*key, **options)


@pytest.mark.parametrize("at", [40, 65])
def test_a_branch_gets_the_edits_before_and_after_its_lesion(run, at, tmp_path):
    vessel.branch(run.directory, at, silence={"cells": NAMES[:9]}, out=tmp_path)
    fresh = edited()
    fresh.silence("cells", NAMES[:9], at=at)
    fresh.advance(100)
    assert replay(tmp_path).output_sha256 == fresh.output_sha256 != run.output_sha256


def test_the_plot_shows_recorded_weights_and_static_ones_before_and_after(run):
    axes = draw_run(run, 0, 200).axes
    recorded = next(each for each in axes if each.get_ylabel() == "loop\nweight")
    expected = unbroken()[0].traces["loop", "weight"].values[:, 2]
    assert np.array_equal(recorded.lines[2].get_ydata(), expected)
    brake = next(each for each in axes if each.get_xlabel() == "weights of brake")
    assert [patch.get_label() for patch in brake.patches] == ["at the end", "as built"]


def test_a_recording_of_no_synapse_is_stored_as_a_share_of_a_network_has_it(tmp_path):
    cells = {"cells": vessel.Population(vessel.LIF(), 2)}
    loop = vessel.Synapses("cells", "cells", vessel.AllToAll(), weight=1.0)
    simulation = start(vessel.Network(cells, {"loop": loop}, dt=0.5), "device")
    timeline_of(simulation).watch(Probe("loop", "weight", np.zeros(0, np.int32), 2))
    with Witness(simulation, tmp_path):
        simulation.advance(5)
    resumed = vessel.resume(tmp_path, duration=10, engine="device")
    assert resumed.trace("loop", "weight").values.shape == (10, 0)


def rewrite_first_edit(directory, **fields):
    log = read_manifest(directory).intervention_log[0]
    rows = [tuple(row.values()) for row in pq.read_table(directory / log.path).to_pylist()]
    edit = next(open_run(directory).interventions()).value
    rows[0] = (*rows[0][:4], logs.value_bytes(edit._replace(**fields)))
    logs.write_interventions(rows, directory / log.path)
    forge(directory)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"values": np.float32([30, 1])}, "the replay first differs"),
        ({"table": "names"}, "an edit has invalid fields"),
        ({"values": "text"}, "an edit has invalid fields"),
        ({"kind": "replacement"}, "an edit has invalid fields"),
    ],
)
def test_a_forged_edit_fails_the_replay(tmp_path, fields, message):
    rewrite_first_edit(stored(tmp_path), **fields)
    assert message in replay(tmp_path).message


def test_an_edit_of_a_neuron_that_does_not_exist_is_never_applied(tmp_path):
    rewrite_first_edit(stored(tmp_path), positions=np.int32([0, 10**6]))
    with pytest.raises(InputError, match="intervention 0: an edit of 'bias' doesn't fit"):
        replay(tmp_path)


def test_a_checkpoint_with_other_edits_than_the_log_fails_the_replay(tmp_path):
    def change(about, arrays):
        first = about["snapshot"]["dict"]["edits"]["list"][0]
        first["tuple"][3]["tuple"][3]["values"] = [13.0]

    last = read_manifest(stored(tmp_path)).checkpoints[-1].path
    rewrite(tmp_path / last, change)
    forge(tmp_path)
    verdict = replay(tmp_path)
    assert verdict.file == last and "other parameters or weights" in verdict.message


def test_a_forged_sample_of_a_weight_is_reported_with_its_synapse(tmp_path):
    values = open_run(stored(tmp_path)).trace("loop", "weight").values
    values[3, 1] += 1
    write_segment(values, tmp_path / read_manifest(tmp_path).recordings[0].segments[0].path)
    forge(tmp_path)
    verdict = replay(tmp_path)
    assert verdict.step == 40 and "synapse 50 of 'loop'" in verdict.message


def test_an_experiments_changes_and_recorded_synapses_are_stored(tmp_path, capsys):
    file = write_experiment(tmp_path / "input")
    file.write_text(file.read_text() + TABLES)
    assert command(capsys, "run", file, "--out", tmp_path / "run", "--threads", 1)[0] == 0
    assert open_run(tmp_path / "run").trace("loop", "weight", start=100).values.max() < 2
    assert open_run(tmp_path / "run").trace("loop", "weight", stop=100).values.min() > 2
    assert command(capsys, "replay", tmp_path / "run")[0] == 0


class Steady(Signal):
    level: float
    note: object = eqx.field(static=True)

    def coefficients(self, dt):
        return None

    def init(self):
        return None

    def advance(self, c, state, random):
        return None, self.level


@dataclass(frozen=True, eq=False)
class OwnInput(Input):
    note: object = "steady"

    def signal(self, population, count, dt, drawn):
        return drawn(Steady(20.0, self.note)), None


def test_an_input_of_ones_own_that_is_set_for_a_while_is_named_in_the_manifest(tmp_path):
    simulation = start(busy_network(), "host")
    with Witness(simulation, tmp_path):
        simulation.set_input("noise", OwnInput("cells"), at=5)
        simulation.set_input("noise", vessel.NoiseInput("cells", 1.0), at=10)
        simulation.advance(20)
    assert open_run(tmp_path).manifest["models"] == [f"{__name__}:Steady"]
    with pytest.raises(InputError, match=r"models=\[Steady\]"):
        replay(tmp_path)
    assert replay(tmp_path, models=[Steady]).match


def test_an_edit_that_cannot_be_stored_ends_the_run_at_its_last_checkpoint(tmp_path):
    simulation = start(busy_network(), "host")
    witness = Witness(simulation, tmp_path)
    simulation.advance(10)
    witness.checkpoint()
    with pytest.raises(InputError, match="cannot be stored"):
        simulation.set_input("noise", OwnInput("cells", note=frozenset()))
    with pytest.raises(InputError, match="cannot be stored"), witness:
        simulation.advance(100)
    assert replay(tmp_path).message.endswith("the run is unfinished")
    assert read_manifest(tmp_path).duration_ms == 10
