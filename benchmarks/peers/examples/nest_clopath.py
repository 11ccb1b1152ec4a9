"""What NEST gives for examples/clopath_2010.py, as data for its test.

python benchmarks/peers/examples/nest_clopath.py
"""

import json
from pathlib import Path

import nest
import numpy as np

DATA = Path(__file__).parents[3] / "tests" / "examples" / "data"
PERIODS = (500, 200, 100, 67, 50, 40, 33, 29, 25, 22, 20)


def weight(lag, period, filter_delay):
    """The weight after 15 blocks of five pairs, in percent of its start."""
    nest.ResetKernel()
    cell = nest.Create(
        "aeif_psc_delta_clopath",
        params={"V_reset": -49.6, "b": 0.0805, "delay_u_bars": filter_delay},
    )
    times = 20.0 + period * np.arange(5)
    # NEST brings a weight up to date only at a presynaptic spike, so one follows at rest.
    late = times[-1] + 2000
    # NEST's delay is dendritic: the synapse sees the neuron a step late. With the step to the
    # parrot neuron, this shift gives the synapse the lag that it has in the example.
    pre = nest.Create("spike_generator", params={"spike_times": np.append(times, late) + 0.1})
    pulses = nest.Create("spike_generator", params={"spike_times": times + lag})
    parrot = nest.Create("parrot_neuron")
    nest.Connect(pre, parrot, syn_spec={"delay": 0.1})
    nest.Connect(pulses, cell, syn_spec={"delay": 0.1, "weight": 120.0})
    plastic = {"synapse_model": "clopath_synapse", "weight": 0.5, "delay": 0.1}
    nest.Connect(parrot, cell, syn_spec=plastic)
    nest.Simulate(late + 10)
    return round(100 * (1 + 15 * (nest.GetConnections(parrot, cell).weight / 0.5 - 1)), 3)


if __name__ == "__main__":
    nest.verbosity = nest.VerbosityLevel.ERROR
    by_delay = {
        delay: [[weight(lag, period, float(delay)) for period in PERIODS] for lag in (10, -10)]
        for delay in (0, 4)
    }
    figures = {"nest": nest.__version__, "by_filter_delay": by_delay}
    (DATA / "clopath_2010.json").write_text(json.dumps(figures) + "\n")
