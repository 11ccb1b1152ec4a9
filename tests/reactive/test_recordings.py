import numpy as np
import pytest
from observing import collected, learner, learning, listed

import vessel

KEYS = [
    ("cells", "v"),
    ("cells", "input_current"),
    ("plastic", "weight"),
    ("plastic", "eligibility"),
    ("plastic", "dopamine"),
]


def observe(streams):
    some = streams.select("cells", [2, 5])
    return {key: [collected(each.samples(*key)) for each in (streams, some)] for key in KEYS}


def test_samples_are_the_rows_of_the_traces_live_and_from_a_stored_run(tmp_path):
    with learning() as simulation, vessel.Witness(simulation, tmp_path):
        for key in KEYS:
            simulation.record(*key, interval=4)
        live = observe(vessel.Streams(simulation, latency=7))
        simulation.reward(2.0, at=9)
        simulation.set_current("cells", np.arange(8.0), at=5)
        traces = simulation.run(30).traces
    streams = vessel.Streams(vessel.open_run(tmp_path))
    played = observe(streams)
    streams.play()
    onto = np.flatnonzero(np.isin(learner().synapses["plastic"].pairs()[1], [2, 5]))
    for key in KEYS:
        trace, chosen = traces[key], onto if key[1] in ("weight", "eligibility") else [2, 5]
        assert np.ptp(trace.values) > 0
        for columns, events, again in zip(
            (slice(None), chosen), live[key], played[key], strict=True
        ):
            ids, rows = trace.neuron_ids[columns].tolist(), trace.values[:, columns].tolist()
            expected = [(t, *key, ids, row) for t, row in zip(range(4, 30, 4), rows, strict=True)]
            assert listed(events) == listed(again) == expected


def test_a_variable_that_is_not_recorded_or_not_selected_is_refused():
    simulation = learning()
    streams = vessel.Streams(simulation)
    with pytest.raises(vessel.InputError, match=r"call simulation.record\('plastic', 'weight'\)"):
        streams.samples("plastic", "weight")
    simulation.record("plastic", "weight")
    with pytest.raises(vessel.InputError, match="select 'cells'"):
        streams.select("source").samples("plastic", "weight")
