import pytest
from observing import collected, scripted

import vessel
from vessel.reactive import alarms, warn_of_alarms


def test_an_alarm_sounds_when_the_state_changes_and_not_for_an_unfinished_window():
    times = [5, *range(31, 51), 55]
    with scripted([0], cells=[(0, t) for t in times]) as simulation:
        sounded = collected(alarms(vessel.Streams(simulation), 10, high=500))
        simulation.run(62)
    states = [(alarm.t_ms, alarm.state, alarm.rate) for alarm in sounded]
    assert states == [(20, "silent", 0), (40, "runaway", 1000), (60, "normal", 100)]


def test_the_stock_plugin_warns():
    simulation = scripted([0], cells=[])
    warn_of_alarms(vessel.Streams(simulation))
    with pytest.warns(vessel.VesselWarning, match="'cells' is silent at 100 ms"):
        simulation.run(100)


def test_crossed_bounds_are_refused():
    with pytest.raises(vessel.InputError, match="low < high"):
        alarms(vessel.Streams(scripted([0], cells=[])), low=5, high=1)
