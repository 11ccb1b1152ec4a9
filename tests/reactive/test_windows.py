import pytest
from observing import collected, scripted

import vessel

SPIKES = [(1, 0), (2, 10), (1, 11), (2, 12), (1, 43)]


@pytest.mark.parametrize("latency", [0, 3, None])
def test_windows_hold_every_spike_once_and_the_last_may_be_short(latency):
    with scripted([1, 2], cells=SPIKES) as simulation:
        windows = collected(vessel.Streams(simulation, latency=latency).windows(10))
        simulation.run(45)
    assert [(w.start_ms, w.t_ms, w.spikes["cells"].t_ms.tolist()) for w in windows] == [
        (0, 10, [0, 10]),
        (10, 20, [11, 12]),
        (20, 30, []),
        (30, 40, []),
        (40, 45, [43]),
    ]
    assert [w.rates["cells"] for w in windows] == [100, 100, 0, 0, 100]


@pytest.mark.parametrize("latency", [0, 3, None])
def test_a_rate_is_emitted_when_it_changes(latency):
    with scripted([1, 2], cells=SPIKES) as simulation:
        streams = vessel.Streams(simulation, latency=latency)
        rates, own = collected(streams.rates(10)), collected(streams.select("cells", 1).rates(20))
        simulation.run(45)
    assert rates == [(10, "cells", 100), (30, "cells", 0), (45, "cells", 100)]
    assert own == [(20, "cells", 100), (40, "cells", 0), (45, "cells", 200)]


@pytest.mark.parametrize("window", [0, 0.2, -1, float("nan"), "ten"])
def test_a_window_under_a_step_is_refused(window):
    with pytest.raises(vessel.InputError, match="window"):
        vessel.Streams(scripted([1], cells=[])).rates(window)
