"""A network and a protocol for the tests of sharding, and one process of a run that two share."""

import json
import os
import sys
from pathlib import Path

import numpy as np

import vessel
from vessel import Population, Synapses, Uniform

DURATION = 30.0


def network(share=None):
    """With two shards, the second has none of the 20 readers and so no synapse onto them."""
    dopamine = vessel.Dopamine(interval=5.0, clusters=np.arange(150) % 3)
    rule = vessel.RewardSTDP(a_plus=Uniform(0.1, 0.3), a_minus=0.1, w_max=9.0, dopamine=dopamine)
    populations = {
        "cells": Population(vessel.LIF(kernel="delta", bias=Uniform(20, 70)), 150),
        "readers": Population(vessel.Izhikevich(), 20),
    }
    # The largest weight and the longest delay are in one shard, and set all shards' scale and rows.
    weight, delay = np.tile(np.float32([-1, 0.5, 1e-4]), 1500), np.tile([0.3, 0.5], 2250)
    weight[-1], delay[-1] = 70, 2.0
    synapses = {
        "loop": Synapses("cells", "cells", vessel.Indegree(30), weight=weight, delay=delay),
        "learning": Synapses(
            "cells",
            "cells",
            vessel.Probability(0.15),
            weight=Uniform(0, 1),
            delay=Uniform(0.3, 0.8),
            plasticity=rule,
        ),
        "out": Synapses("cells", "readers", vessel.Outdegree(3), weight=3.0, delay=0.4),
        "edges": vessel.Hyperedges(
            "readers", "cells", [[1, 2], [3]], [[0, 149], [80]], weight=[2, 3], delay=0.3
        ),
    }
    inputs = {"noise": vessel.NoiseInput("cells", 20.0, neurons=[0, 70, 140])}
    return vessel.Network(populations, synapses, inputs, seed=3, share=share)


def arranged(simulation):
    """Controls are set from the start too, so that there is one compilation."""
    simulation.record("cells", neurons=[1, 2, 149], interval=0.7)
    simulation.reward([1.0, -1.0, 3.0])
    simulation.reward([2.0, 0.0, -1.0], at=12.3)
    simulation.set_current("readers", np.arange(20.0))
    simulation.silence("cells", [5, 100])
    simulation.unsilence("cells", [100], at=7.0)
    simulation.ablate("learning", post=[3, 4])
    simulation.reset(at=24.0)
    return simulation


def main(address, rank, folder, task):
    share = vessel.join_processes(address, 2, int(rank), timeout=30)
    directory = Path(folder, rank)
    if task == "resume":
        witness = vessel.Witness.reopen(directory)
    else:
        simulation = arranged(vessel.Simulation(network(share)))
        witness = vessel.Witness(simulation, directory, duration=DURATION, checkpoint_every=10.0)
    simulation, start = witness.simulation, witness.simulation.t_ms
    if task == "die":
        simulation.advance(15.0)
        if rank == "1":
            # It dies at the worst moment: as it commits a checkpoint that the other does commit.
            replace = Path.replace
            Path.replace = lambda old, new: (
                os._exit(9) if new.name == "run_manifest.json" else replace(old, new)
            )
    try:
        with witness:
            simulation.advance(witness.remaining)
    except vessel.SimulationError as error:
        print(error, file=sys.stderr, flush=True)
        os._exit(2)
    squares = vessel.shard_batch(lambda x: x * x)(np.arange(3, dtype=np.int32))
    facts = {"start": start, "sha256": simulation.output_sha256}
    facts |= {"synapses": len(simulation.network.synapses["learning"])}
    print(json.dumps(facts | {"squares": np.asarray(squares).tolist()}))


if __name__ == "__main__":
    main(*sys.argv[1:])
