import pytest
from observing import collected, learning, listed

import vessel
from vessel.reactive import metrics


def observe(streams):
    return {
        "firing": collected(streams.select("source").firing),
        "cue": collected(streams.select("cue").spikes),
        "rates": collected(streams.rates(7)),
        "rewards": collected(streams.rewards),
        "ablations": collected(streams.connectome_events),
        "metrics": collected(metrics(streams, 20)),
        "weights": collected(streams.weights(20)),
    }


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    directory = tmp_path_factory.mktemp("stored") / "run"
    with learning() as simulation, vessel.Witness(simulation, directory, checkpoint_every=25):
        live = observe(vessel.Streams(simulation))
        simulation.reward(2.0, at=25)
        simulation.reward(2.0, at=31)
        simulation.ablate("fixed", pre=["a"], at=12)
        simulation.reset(at=33)
        simulation.run(65)
    return vessel.open_run(directory), live


@pytest.mark.parametrize("latency", [0, None])
def test_a_stored_run_gives_the_events_that_it_gave_live(recorded, latency):
    run, live = recorded
    streams = vessel.Streams(run, latency=latency)
    played = observe(streams)
    streams.play()
    for name in ("firing", "cue", "rates", "rewards"):
        assert listed(played[name]) == listed(live[name]) != []
    assert played["ablations"] == live["ablations"] != []
    assert [m.populations for m in played["metrics"]] == [m.populations for m in live["metrics"]]
    assert [m.mean_weight for m in played["metrics"][:-1]] == [None] * 3
    assert played["metrics"][-1] == live["metrics"][-1]
    assert played["weights"] == [live["weights"][at]._replace(t_ms=65) for at in (0, -1)]


def test_a_stored_run_takes_no_input_and_plays_once(recorded):
    streams = vessel.Streams(recorded[0])
    with pytest.raises(vessel.InputError, match="cannot be changed"):
        streams.feedback(1)
    streams.play()
    with pytest.raises(vessel.InputError, match="have been played"):
        streams.play()
    with pytest.raises(vessel.InputError, match="for a stored run"):
        vessel.Streams(learning()).play()
