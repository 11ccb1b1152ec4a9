import threading
import weakref

import pytest
import reactivex
from observing import collected, learning, scripted
from reactivex import operators as ops

import vessel
from vessel.reactive import alarms, metrics

TIMES = [1, 2, 10, 11, 25, 26, 27]


def ticking(latency=None):
    simulation = scripted([0], cells=[(0, t) for t in TIMES])
    streams = vessel.Streams(simulation, latency=latency)
    return simulation, streams, streams.spikes.pipe(ops.map(lambda volley: volley.t_ms))


@pytest.mark.parametrize("latency", [0, 4, None])
def test_operators_count_simulated_time(latency):
    simulation, streams, times = ticking(latency)
    buffers = collected(times.pipe(ops.buffer_with_time(0.010)))
    settled = collected(times.pipe(ops.debounce(0.005), ops.map(lambda t: (t, streams.t_ms))))
    stamps = collected(times.pipe(ops.timestamp(), ops.map(lambda s: s.timestamp.timestamp())))
    merged = reactivex.merge(times, times).pipe(ops.buffer_with_time(0.02, None, streams.scheduler))
    counts = collected(merged.pipe(ops.map(len)))
    with simulation:
        simulation.run(35)
    assert buffers == [[1, 2, 10], [11], [25, 26, 27], []]
    assert settled == [(2, 7), (11, 16), (27, 32)]
    assert stamps == pytest.approx([t / 1000 for t in TIMES])
    assert counts == [8, 6]


def test_events_of_different_streams_come_in_one_order_whatever_the_chunks():
    orders = []
    for latency in (0, 3.5, None):
        with learning() as simulation:
            streams = vessel.Streams(simulation, latency=latency)
            sources = streams.rates(3), streams.firing, streams.weights(5), streams.rewards
            events = collected(reactivex.merge(*sources, streams.spikes, metrics(streams, 10)))
            simulation.reward(1.0, at=12)
            simulation.run(41)
        orders.append([(event.t_ms, type(event).__name__, event[1]) for event in events])
    assert orders[0] == orders[1] == orders[2] == sorted(orders[0], key=lambda event: event[0])
    assert len({kind for _, kind, _ in orders[0]}) == 6


@pytest.mark.parametrize("latency", [0, None])
def test_subscribing_while_handling_an_event_gives_the_steps_after_it(latency):
    simulation, _, times = ticking(latency)
    later = collected(times.pipe(ops.skip(1), ops.take(1), ops.flat_map(lambda _: times)))
    simulation.run(30)
    assert later == TIMES[2:]


@pytest.mark.parametrize(
    "failing",
    [
        lambda times, fail: times.subscribe(fail),
        lambda times, fail: times.pipe(ops.map(fail)).subscribe(),
        lambda times, fail: reactivex.merge(times, times).subscribe(fail),
        lambda times, fail: times.pipe(ops.buffer_with_time(0.003)).subscribe(fail),
        lambda times, fail: times.latest().subscribe(fail),
        lambda times, fail: times.subscribe(on_completed=fail),
    ],
)
def test_an_observer_that_raises_is_detached_and_the_others_go_on(failing):
    simulation, streams, times = ticking()
    calls = []

    def fail(*value):
        calls.append(value)
        raise KeyError("mine")

    before = collected(times)
    failing(times, fail)
    after = collected(times.pipe(ops.to_list()))
    with pytest.warns(vessel.VesselWarning, match="KeyError.*test_stream.py") as told, simulation:
        simulation.run(30)
    assert (len(calls), len(told), len(streams.failures)) == (1, 1, 1)
    assert before == after[0] == TIMES


def test_a_slow_observer_of_the_latest_value_holds_back_neither_the_run_nor_memory():
    class Value(float):
        pass

    simulation, _, times = ticking()
    busy, released, seen, made = threading.Event(), threading.Event(), [], []

    def slow(t):
        busy.set()
        seen.append(float(t) if released.wait(60) else "the run waited")

    values = times.pipe(ops.map(Value), ops.do_action(lambda t: made.append(weakref.ref(t))))
    values.latest().subscribe(slow, on_completed=lambda: seen.append("end"))
    with simulation:
        simulation.run(1)
        assert busy.wait(60)
        simulation.run(29)
        assert [each() for each in made if each() is not None] == [1, 27]
        released.set()
    assert seen == [1, 27, "end"]


def test_every_stream_completes_when_the_simulation_is_closed():
    simulation, ended = learning(), []
    streams = vessel.Streams(simulation)
    every = [streams.firing, streams.spikes, streams.windows(3), streams.rates(), streams.weights()]
    every += [streams.rewards, streams.connectome_events, metrics(streams), alarms(streams)]
    for number, stream in enumerate(every):
        stream.subscribe(on_completed=lambda number=number: ended.append(number))
    simulation.run(5)
    assert ended == []
    simulation.close()
    streams.firing.subscribe(on_completed=lambda: ended.append(len(every)))
    assert sorted(ended) == list(range(len(every) + 1))


def test_an_observer_cannot_advance_the_run_that_it_observes():
    simulation, _, times = ticking()
    seen = collected(times)
    times.subscribe(lambda t: simulation.step())
    with pytest.warns(vessel.VesselWarning, match="cannot advance"):
        result = simulation.run(30)
    assert seen == result.spikes["cells"].t_ms.tolist() == TIMES
    assert result.duration == simulation.t_ms == 30


def test_an_observer_that_closes_the_run_costs_the_others_no_event():
    simulation, _, times = ticking()
    times.subscribe(lambda t: simulation.close())
    seen = collected(times.pipe(ops.to_list()))
    simulation.run(30)
    assert seen == [TIMES]
