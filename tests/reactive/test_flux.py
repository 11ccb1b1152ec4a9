import json

import pytest
from observing import collected, scripted

import vessel
from vessel.connectome import from_edges
from vessel.reactive import log_json


def brain():
    wiring = from_edges([1, 2, 3], [2, 3, 1], [4, 5, 6])
    return wiring.with_attributes(region=["AL", "AL", "MB"])


def test_flux_is_the_contacts_that_each_windows_spikes_reached(tmp_path):
    simulation = scripted([1, 2, 3], cells=[(2, 3), (2, 7), (3, 35)])
    flux = vessel.Streams(simulation, connectomes={"brain": brain()}).region_flux(10)
    fluxes = collected(flux)
    log_json(flux, tmp_path / "log")
    simulation.run(40)
    assert [(f.t_ms, f.rates.tolist(), f.excitatory.toarray().tolist()) for f in fluxes] == [
        (10, [200, 0], [[0, 1000], [0, 0]]),
        (20, [0, 0], [[0, 0], [0, 0]]),
        (40, [0, 100], [[0, 0], [600, 0]]),
    ]
    logged = json.loads((tmp_path / "log").read_text().splitlines()[1])
    assert logged["excitatory"] == {"row": [0], "column": [1], "value": [1000]}


def test_flux_needs_one_population_and_a_known_attribute():
    simulation = scripted([1, 2, 3], one=[], other=[])
    with pytest.raises(vessel.InputError, match="needs a connectome"):
        vessel.Streams(simulation).region_flux()
    streams = vessel.Streams(simulation, connectomes={"brain": brain()})
    with pytest.raises(vessel.InputError, match=r"streams\.select"):
        streams.region_flux()
    with pytest.raises(vessel.InputError, match="did you mean 'region'"):
        streams.select("one").region_flux(by="regio")


def test_a_connectomes_past_events_come_before_those_announced():
    cut = brain().ablate(pre=[1], reason="lesion")
    streams = vessel.Streams(scripted([1, 2, 3], cells=[]), connectomes={"brain": cut})
    events = collected(streams.connectome_events)
    streams.announce("recomputed")
    assert events == [cut.loaded, cut.log[0], "recomputed"]
