import pytest
from driving import start

from vessel import LIF, InputError, Network, Population, Result, Spikes

NETWORK = Network({"cells": Population(LIF(bias=40.0), 2)})


def test_results_that_are_not_consecutive_are_refused():
    simulation = start(NETWORK, "host")
    first, _, third = (simulation.run(20) for _ in range(3))
    for parts in ([first, third], [first, first], [third, first]):
        with pytest.raises(InputError, match="only consecutive results"):
            Result.join(parts)
    with pytest.raises(InputError, match="go back in time"):
        Spikes.join([third.spikes["cells"], first.spikes["cells"]])


def test_results_of_other_neurons_are_refused():
    simulation, other = (
        start(NETWORK, "host"),
        start(Network({"cells": Population(LIF(), 3)}), "host"),
    )
    simulation.record("cells", neurons=[0])
    first, _ = simulation.run(20), other.run(20)
    simulation.record("cells", neurons=[1])
    with pytest.raises(InputError, match="different neurons"):
        Result.join([first, simulation.run(20)])
    with pytest.raises(InputError, match="different populations"):
        Result.join([first, other.run(20)])
