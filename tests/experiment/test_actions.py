import pytest
from driving import events

import vessel

NETWORK = """
dt = 1.0
[populations.cue]
model = "spikes"
size = 2
file = "first.csv"
[populations.cells]
model = "readout"
size = 2
[synapses.feed]
pre = "cue"
post = "cells"
indegree = 2
weight = 1.0
[inputs.drive]
kind = "current"
target = "cells"
amplitude = 1.0
"""
ACTIONS = """
[record.weights]
synapses = "feed"
post = [1]
interval = 4
[record.current]
population = "cells"
variable = "input_current"
interval = 2
[set.pattern]
at = 4
population = "cue"
file = "second.csv"
[set.weights]
at = 4
synapses = "feed"
values = { weight = 3.0 }
[set.amplitude]
at = 2
input = "drive"
neurons = [1]
values = { amplitude = 2.0 }
[set.pulse]
at = 4
input = "drive"
replacement = { kind = "current", amplitude = 5.0, start = 2 }
[set.bias]
at = 8
population = "cells"
values = { bias = [1, 2], v = 7 }
"""


def simulation_of(folder, actions):
    (folder / "first.csv").write_text("neuron,t_ms\n0,1\n0,6\n")
    (folder / "second.csv").write_text("neuron,t_ms\n1,3\n")
    (folder / "experiment.toml").write_text(NETWORK + actions)
    return vessel.load_experiment(folder).simulation(engine="host")


def test_a_file_changes_and_records_a_run(tmp_path):
    simulation = simulation_of(tmp_path, ACTIONS)
    result = simulation.run(8)
    assert events(result.spikes["cue"]) == [(1, 0), (7, 1)]
    assert result.traces["feed", "weight"].values.tolist() == [[1, 1], [3, 3]]
    currents = result.traces["cells", "input_current"].values
    assert currents.tolist() == [[1, 1], [1, 2], [0, 0], [5, 5]]
    assert simulation.read("cells").tolist() == [7, 7]
    assert simulation.network.populations["cells"].model.bias.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('population = "cells"\nvalues = { bias = 1 }', "the key 'at' is missing"),
        ('at = 1\npopulation = "cells"\nvalues = { bais = 1 }', "did you mean 'bias'"),
        ('at = 1\npopulation = "cells"\nvalues = { tau_m = 0 }', "must be positive"),
        ('at = 1\npopulation = "cells"\nvalues = {}', "empty"),
        ('at = 1\nsynapses = "feed"\nneurons = [0]\nvalues = { weight = 1 }', "unknown key"),
        ('at = 1\ninput = "drive"\nfile = "second.csv"', "unknown key"),
    ],
)
def test_a_bad_change_is_refused_before_the_run_by_its_table(tmp_path, table, message):
    with pytest.raises(vessel.InputError, match=rf"set\.bad: .*{message}"):
        simulation_of(tmp_path, f"[set.bad]\n{table}")
