"""A network with a little of everything, and ways to damage and forge its run directories."""

import json
from functools import cache

import numpy as np
from driving import start

import vessel
from vessel import Population, Synapses, Uniform
from vessel.runs.manifest import MANIFEST, file_record, manifest_text, read_manifest
from vessel.storage.archive import write_archive

NAMES = [f"cell {number}" for number in range(37)]
EXPERIMENT = """
dt = 0.5
duration = 200
seed = 3

[populations.cells]
model = "lif"
size = 60
bias = { uniform = [14, 22] }

[synapses.loop]
pre = "cells"
post = "cells"
edges = "edges.csv"
plasticity = { rule = "stdp", a_plus = 0.1, a_minus = 0.1, w_max = 6.0 }

[inputs.noise]
kind = "noise"
target = "cells"
sd = 8.0

[silence.late]
population = "cells"
neurons = [1, 2]
start = 150
stop = 180
"""


@cache
def busy_network():
    """It has spikes in flight, noise, traces, dopamine, hyperedges and a spike at time 0."""
    rule = vessel.RewardSTDP(
        a_plus=0.1, a_minus=0.1, w_max=4.0, dopamine=vessel.Dopamine(clusters=np.arange(37) % 2)
    )
    return vessel.Network(
        {
            "cells": Population(vessel.LIF(bias=Uniform(15, 25)), ids=NAMES),
            "beat": Population(vessel.SpikeSource([0, 1, 1], [0, 3, 20]), 2),
        },
        {
            "loop": Synapses(
                "cells",
                "cells",
                vessel.Indegree(6),
                weight=2.0,
                delay=Uniform(0.5, 6),
                plasticity=rule,
            ),
            "brake": Synapses("cells", "cells", vessel.Indegree(3), weight=Uniform(-3, -1)),
            "bus": vessel.Hyperedges("beat", "cells", [[0, 1]], [NAMES[:9]], weight=9.0, delay=2.0),
        },
        {"noise": vessel.NoiseInput("cells", 6.0, interval=1.5, start=2.0)},
        dt=0.5,
        seed=7,
    )


def arrange(simulation):
    """Schedule every kind of intervention over 100 ms, and record two variables."""
    simulation.record("cells", interval=1.0)
    simulation.record("cells", "countdown", neurons=NAMES[3:5])
    # The device engine compiles for each set of controls, so all are there from the first step.
    simulation.set_current("cells", 2.0)
    simulation.silence("cells", NAMES[5])
    simulation.ablate("loop", pre=NAMES[9])
    simulation.reward([0.0, 0.25])
    simulation.fire("beat", [0])
    simulation.set_current("cells", [5.0, -5.0], NAMES[:2], at=45)
    simulation.silence("cells", NAMES[4:6], at=10)
    simulation.unsilence("cells", NAMES[4], at=65)
    simulation.ablate("loop", pre=NAMES[:10], at=30)
    simulation.restore("loop", pre=NAMES[:5], at=70)
    simulation.reward([1.0, -1.0], at=40)
    simulation.reward(0.5, at=40)
    simulation.fire("beat", [1], at=40)
    simulation.reset(at=80)
    simulation.set_learning(False, at=90)
    return simulation


@cache
def unbroken():
    """The result of those 100 ms with no witness, and the simulation at their end."""
    simulation = arrange(start(busy_network(), "host"))
    return simulation.run(100), simulation


def witnessed(directory, engine="host", until=100, **options):
    simulation = arrange(start(busy_network(), engine))
    with vessel.Witness(simulation, directory, duration=100, **options):
        simulation.advance(until)
    return vessel.open_run(directory)


def write_experiment(folder):
    folder.mkdir(exist_ok=True)
    rows = [f"{pre},{(7 * pre + k) % 60},3,{1 + k}" for pre in range(60) for k in range(5)]
    (folder / "edges.csv").write_text("\n".join(["pre,post,weight,delay", *rows]))
    (folder / "experiment.toml").write_text(EXPERIMENT)
    return folder / "experiment.toml"


def contents(directory):
    files = sorted(path for path in directory.rglob("*") if path.is_file())
    return {path.relative_to(directory).as_posix(): path.read_bytes() for path in files}


def forge(directory, **fields):
    """Make the manifest vouch for the files as they are now, with some fields changed."""
    manifest = read_manifest(directory)
    manifest.files = {name: file_record(directory / name) for name in manifest.files}
    manifest.spike_log_sha256 = manifest.folder_sha256("spikes")
    manifest.voltage_store_sha256 = manifest.folder_sha256("voltages")
    for name, value in fields.items():
        setattr(manifest, name, value)
    (directory / MANIFEST).write_text(manifest_text(manifest))


def rewrite(path, edit):
    """Let `edit` change the description and the arrays of an archive."""
    with np.load(path) as file:
        arrays = dict(file)
    about = json.loads(arrays["about"].tobytes())
    edit(about, arrays)
    write_archive(arrays | {"about": np.frombuffer(json.dumps(about).encode(), np.uint8)}, path)
