from functools import partial

import pytest
from observing import collected, learning, scripted
from reactivex import operators as ops

import vessel
from vessel.reactive import Feedback, stop_when
from vessel.simulation.interventions import Interventions


def close_the_loop(simulation, latency):
    # With every control in use from the start, the device engine compiles once.
    simulation.set_current("cells", 0.0)
    simulation.restore("plastic")
    simulation.reward(0.0)
    streams = vessel.Streams(simulation, latency=latency)
    feedback, prompt = streams.feedback(4.0), streams.feedback(0, every=5)
    streams.select("cells").spikes.subscribe(lambda volley: feedback.reward(1.0))
    streams.spikes.subscribe(lambda v: feedback.set_current("cells", len(v.neuron_ids) * 3.0))
    streams.windows(5).subscribe(lambda w: prompt.set_current("cells", w.rates["source"] / 20))
    streams.select("cue").spikes.subscribe(lambda v: feedback.ablate("plastic", post=[0]))


def test_a_closed_loop_gives_the_same_bits_at_any_chunk_size_and_replays(engine, tmp_path):
    with learning(engine) as recorded:
        close_the_loop(recorded, None)
        with vessel.Witness(recorded, tmp_path / "run"):
            recorded.run(60)
    for latency in (0, 1.5):
        with learning() as simulation:
            close_the_loop(simulation, latency)
            simulation.run(60)
        assert simulation.output_sha256 == recorded.output_sha256
    untouched = learning()
    untouched.run(60)
    assert untouched.output_sha256 != recorded.output_sha256
    logged = vessel.open_run(tmp_path / "run").interventions()
    kinds = {each.kind for each in logged if each.value.any()}
    assert kinds == {"rewards", "currents", "ablated"}
    assert vessel.replay(tmp_path / "run").match


@pytest.mark.parametrize(("latency", "answer"), [(0, 8), (1, 9), (5, 13)])
def test_an_input_acts_exactly_one_latency_after_its_cause(latency, answer):
    simulation = scripted([0], cue=[(0, 7)], echo=[])
    streams = vessel.Streams(simulation)
    feedback = streams.feedback(latency)
    streams.select("cue").spikes.subscribe(lambda volley: feedback.fire("echo"))
    chunks = list(simulation.chunks(30))
    assert vessel.Result.join(chunks).spikes["echo"].t_ms.tolist() == [answer]
    assert max(chunk.duration for chunk in chunks) == max(latency, 1)


def test_an_observer_of_windows_acts_at_once_without_single_steps():
    simulation = scripted([0], cells=[])
    streams = vessel.Streams(simulation)
    feedback = streams.feedback(0, every=10)
    streams.windows(10).subscribe(lambda window: feedback.silence("cells"))
    assert [chunk.duration for chunk in simulation.chunks(30)] == [10, 10, 10]
    simulation.run(3)
    assert feedback.earliest == 40


@pytest.mark.parametrize("latency", [0, None])
def test_asking_for_an_earlier_step_is_an_error_whatever_the_chunks(latency):
    simulation = scripted([0], cue=[(0, 4)], echo=[])
    streams = vessel.Streams(simulation, latency=latency)
    feedback = streams.feedback(5)
    streams.spikes.subscribe(lambda volley: feedback.fire("echo", at=volley.t_ms + 4))
    with pytest.warns(vessel.VesselWarning, match="8 ms is too early.* the earliest is 9 ms"):
        assert len(simulation.run(20).spikes["echo"]) == 0
    assert isinstance(streams.failures[0], vessel.InputError)


def test_closed_feedback_lifts_its_cap_and_takes_no_input():
    simulation = scripted([0], cells=[])
    feedback = vessel.Streams(simulation).feedback(1)
    feedback.close()
    assert len(list(simulation.chunks(20))) == 1
    with pytest.raises(vessel.InputError, match="closed"):
        feedback.fire("cells")


def test_a_lagging_observer_cannot_act():
    with pytest.warns(vessel.VesselWarning, match="cannot act"), learning() as simulation:
        streams = vessel.Streams(simulation)
        feedback = streams.feedback(5)
        streams.spikes.latest().subscribe(lambda volley: feedback.reward(1.0))
        simulation.run(5)


@pytest.mark.parametrize("latency", [0, 2, None])
def test_a_stop_condition_ends_the_run_one_latency_after_it_holds(latency):
    with scripted([0], cells=[(0, t) for t in range(1, 26)]) as simulation:
        streams = vessel.Streams(simulation, latency=latency)
        silent = streams.rates(10).pipe(ops.filter(lambda event: event.rate == 0))
        stop_when(streams, silent, latency=3)
        windows = collected(streams.windows(10))
        assert simulation.run(1000).duration == 43
        assert simulation.run(10).duration == 0
    assert windows[-1].t_ms == 43


def test_an_observer_can_do_all_that_a_user_can():
    listed = [name for name in vars(Interventions) if not name.startswith("_")]
    assert {"set_current", "reward", "set_learning", "reset"} <= set(listed)
    methods = set(listed) - {"network"}
    assert all(getattr(Feedback, name) is getattr(vessel.Simulation, name) for name in methods)


def test_an_observer_freezes_the_weights_as_a_user_would_at_that_time():
    observed, direct, unfrozen = learning(), learning(), learning()
    streams = vessel.Streams(observed)
    feedback = streams.feedback(2.0)
    streams.windows(10).pipe(ops.take(1)).subscribe(lambda _: feedback.set_learning(False))
    direct.set_learning(False, at=12.0)
    for simulation in (observed, direct, unfrozen):
        simulation.reward(3.0, at=8.0)
        simulation.run(60)
    assert (observed.weights("plastic") == direct.weights("plastic")).all()
    assert (observed.weights("plastic") != unfrozen.weights("plastic")).any()


EDITS = [
    ("set", "cells", "bias", 25.0, [1, 2]),
    ("set_weights", "fixed", 30.0),
    ("set_weights", "plastic", 3.5),
    ("set_spike_times", "cue", ["a", "b"], [1.0, 4.0]),
    ("set_input", "drive", vessel.CurrentInput("cells", 30.0, start=1, stop=6)),
]


@pytest.mark.parametrize("edit", EDITS, ids=lambda edit: f"{edit[0]}-{edit[1]}")
def test_an_observers_edit_gives_the_bits_of_a_scheduled_one_at_any_chunk_size(edit):
    cue = vessel.SpikeSource(["a", "b"], [14.0, 20.0])
    rule = vessel.STDP(a_plus=0.1, a_minus=0.1, w_max=4.0)
    network = vessel.Network(
        {
            "cue": vessel.Population(cue, ids=["a", "b"]),
            "cells": vessel.Population(vessel.LIF(bias=14.0, kernel="delta"), 3),
        },
        {
            "fixed": vessel.Synapses("cue", "cells", vessel.AllToAll(), weight=1.0),
            "plastic": vessel.Synapses(
                "cue", "cells", vessel.AllToAll(), weight=1.0, plasticity=rule
            ),
        },
        {"drive": vessel.CurrentInput("cells", 0.5)},
    )

    def final(act):
        simulation = vessel.Simulation(network, engine="host", threads=1)
        act(simulation)
        simulation.run(40)
        return simulation.output_sha256, simulation.read("cells").tolist()

    def observe(simulation, latency):
        streams = vessel.Streams(simulation, latency=latency)
        method = getattr(streams.feedback(2.0), edit[0])
        streams.windows(10).pipe(ops.take(1)).subscribe(lambda _: method(*edit[1:]))

    expected = final(lambda simulation: getattr(simulation, edit[0])(*edit[1:], at=12))
    assert expected != final(lambda simulation: None)
    assert [final(partial(observe, latency=each)) for each in (0, None)] == [expected] * 2
